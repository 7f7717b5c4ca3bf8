"""The schemes, degrees and meshes that are tried, from coarse to fine."""

import math

import numpy as np

from .subject import Choice, Subject

# By dimension: the degree on a box, on a round shape, whose flat sides limit the order, and with
# `adapt`; the cells along an axis to start from, at degree 4; and their growth from level to level.
_DEGREES = {1: (4, 4, 4), 2: (4, 3, 3), 3: (3, 2, 2)}
_FIRST_CELLS, _GROWTH = {1: 12, 2: 4, 3: 2.25}, {1: 2.0, 2: 2**0.5, 3: 2**0.5}
_TIGHTENING = 4.0  # Of the tolerance `adapt`.
# A given mesh with more cells than this starts at degree 1.
_MANY_CELLS = 4000


class Meshes:
    """A built-in shape gets more cells. Any other mesh gets a higher degree, and then is cut.

    `is_linear` takes the scheme `afc`, and `is_adapted` a mesh that follows the solution.
    """

    def __init__(self, subject: Subject, tolerance: float) -> None:
        kept, self._dimension, self.shape = subject.kept, subject.dimension, subject.shape
        self._kept, self.cells = kept, 0  # Those of a mesh that is not a shape.
        self.is_adapted = bool(adapt := kept.get("adapt"))
        self._tolerance = adapt if adapt and adapt is not True else min(tolerance, 5e-3)
        of_afc = kept.keys() & {"limiter_nu", "boundary_bounds"} or kept.get("degree") == 1
        scheme = kept.get("scheme", "afc" if of_afc else "positive_galerkin")
        self.is_linear = scheme != "positive_galerkin"
        is_bound = kept.get("time_order", 1) > 2 or kept.get("stepping") == "imex"
        is_bound |= kept.get("initial_projection") == "conservative"
        self.may_be_linear = not (is_bound or kept.keys() & {"scheme", "degree"})

    def choice(self, level: int) -> Choice:
        is_round = bool(self.shape and self.shape.is_round)
        degree = _DEGREES[self._dimension][2 if self.is_adapted else is_round]
        if self.shape and self.shape.is_cut and self._dimension > 1:
            degree = 2  # Its many cells, and their flat sides, leave no use for more.
        found: Choice = {"degree": 1 if self.is_linear else self._kept.get("degree", degree)}
        if self.is_adapted:
            found["adapt"], level = float(f"{self._tolerance / _TIGHTENING**level:.2g}"), 0
        if self.shape:
            found["cells"] = self._cells(level + 2 * self.is_adapted, found["degree"])
        elif self.is_linear or self.is_adapted or "degree" in self._kept:
            found["refine"] = level
        else:
            found["degree"], found["refine"] = self._degree_and_cuts(level)
        found["refine"] = found.get("refine", 0) + self._kept.get("refine", 0)
        found["scheme"] = self._kept.get("scheme", "afc" if self.is_linear else "positive_galerkin")
        if not (self.is_linear or self.is_adapted or "initial_projection" in self._kept):
            found["initial_projection"] = "conservative"
        return found | {"time_order": self._kept.get("time_order", 2 if self.is_linear else 4)}

    def _cells(self, level: int, degree: int) -> int | list[int]:
        assert self.shape
        proportions, dimension = np.array(self.shape.proportions), self._dimension
        mean = math.prod(proportions) ** (1 / len(proportions))
        first = _FIRST_CELLS[dimension] * 4 / degree
        if self.shape.is_cut:
            first = mean / _GROWTH[dimension] ** (2 * self.is_adapted)
        elif self.shape.is_chosen:
            first = max(first, min(mean / 4 / degree, 4 * first))
        counts = np.maximum(first * proportions / mean, 3) * _GROWTH[dimension] ** level
        if self.shape.is_round:
            return 2 * round(max(counts[0], 6 * _GROWTH[dimension] ** level) / 2)
        return np.rint(counts).astype(int).tolist()

    def _degree_and_cuts(self, level: int) -> tuple[int, int]:
        """Up to degree 4. Then, but on a line, degrees 3 and 4 take turns, as smaller strides."""
        beyond = level + (1 if self.cells > _MANY_CELLS else 2) - 4
        if beyond <= 0 or self._dimension == 1:
            return min(4 + beyond, 4), max(beyond, 0)
        return 4 - beyond % 2, (beyond + 1) // 2

    def nodes(self, level: int) -> float:
        """About as many as the level has, or 0 if `adapt` decides that."""
        choice, dimension = self.choice(level), self._dimension
        grid = self.cells / math.factorial(dimension)
        if "cells" in choice:
            grid = math.prod(np.broadcast_to(choice["cells"], dimension).tolist())
        return (
            0.0
            if self.is_adapted
            else grid * (choice["degree"] * 2.0 ** choice["refine"]) ** dimension
        )
