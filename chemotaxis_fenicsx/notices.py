"""What a simulation has to tell its user. All ranks note the same things."""

import warnings

from .errors import AccuracyWarning


class Notices:
    """Keeps messages until the state is whole, since a warning may be set to raise."""

    def __init__(self) -> None:
        self._topics: set[str] = set()
        self._unsaid: list[str] = []

    def __contains__(self, topic: str) -> bool:
        return topic in self._topics

    def add(self, topic: str, message: str) -> None:
        """Note a message, unless there has been one on this topic."""
        if topic not in self._topics:
            self._topics.add(topic)
            self._unsaid.append(message)

    def give(self, stacklevel: int) -> None:
        while self._unsaid:
            warnings.warn(self._unsaid.pop(0), AccuracyWarning, stacklevel=stacklevel + 1)
