"""What a simulation has to tell its user. All ranks note the same things."""

from collections import Counter

from .errors import warn


class Notices:
    """Keeps messages until the state is whole, since a warning may be set to raise."""

    def __init__(self) -> None:
        self._topics: dict[str, str] = {}
        self._unsaid: list[str] = []
        self._looks: Counter[str] = Counter()

    def __contains__(self, topic: str) -> bool:
        return topic in self._topics

    def add(self, topic: str, message: str) -> None:
        """Note a message, unless there has been one on this topic."""
        if topic not in self._topics:
            self._topics[topic] = message
            self._unsaid.append(message)

    def about(self, start: str) -> str:
        """The first message whose topic begins so, if there has been one."""
        return next((text for topic, text in self._topics.items() if topic.startswith(start)), "")

    def look(self, topic: str) -> int:
        """Count an occasion to check something. Returns how many there have been."""
        self._looks[topic] += 1
        return self._looks[topic]

    def clear(self) -> None:
        """Forget what was noted of a mesh, or a run, that is not going to be used."""
        self._topics.clear()
        self._unsaid.clear()
        self._looks.clear()

    def give(self) -> None:
        while self._unsaid:
            warn(self._unsaid.pop(0))
