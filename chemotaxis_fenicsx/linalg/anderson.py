"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from ..compiled import Floats
from ..fem.unknowns import Unknowns
from ..parallel import total


class Anderson:
    """Mixes the last images of a map so that the mix of their changes is least.

    PETSc's SNESANDERSON returns a mixed iterate, which can be negative. Here a mix is only
    ever the input of an iteration, and what is accepted is an output.
    """

    def __init__(self, graph: Unknowns, fields: int, depth: int) -> None:
        self._comm, self._depth = graph.comm, depth
        self._image_steps = np.empty((depth, fields * graph.size))
        self._change_steps = np.empty((depth, fields * graph.owned))
        self._gram = np.zeros((depth, depth))
        self.restart()

    def restart(self) -> None:
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def mix(self, state: Floats, correction: Floats, scales: Floats) -> bool:
        """Replace `state`, the last image, by the next guess. Returns whether that differs."""
        if self._depth == 0:
            return False
        if self._last is None:
            self._weights = 1 / scales[:, None]
        image, change = state.ravel(), (correction * self._weights).ravel()
        last, self._last = self._last, (image.copy(), change)
        if last is None:
            return False
        new = self._count % self._depth
        self._count += 1
        used = min(self._count, self._depth)
        np.subtract(image, last[0], out=self._image_steps[new])
        np.subtract(change, last[1], out=self._change_steps[new])
        steps = self._change_steps[:used]
        column, overlap = total(self._comm, [steps @ steps[new], steps @ change])
        self._gram[new, :used] = self._gram[:used, new] = column
        lengths = np.sqrt(self._gram.diagonal()[:used])
        if not (np.isfinite(lengths).all() and lengths.all()):
            self.restart()
            return False
        gram = self._gram[:used, :used] / np.outer(lengths, lengths) + 1e-10 * np.eye(used)
        image -= np.linalg.solve(gram, overlap / lengths) / lengths @ self._image_steps[:used]
        return True
