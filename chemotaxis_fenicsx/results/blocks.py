"""One rank's part of an array of 8-byte numbers, and its part of that array's checksum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_WORDS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Block:
    """The entries from `first` onwards, along `axis`, of an array that has `length` of them."""

    values: NDArray[Any]
    axis: int
    first: int
    length: int

    @property
    def whole_shape(self) -> tuple[int, ...]:
        shape = self.values.shape
        return (*shape[: self.axis], self.length, *shape[self.axis + 1 :])

    @property
    def stored_type(self) -> str:
        return "<f8" if self.values.dtype.kind == "f" else "<i8"

    def runs(self) -> Iterator[tuple[int, NDArray[np.uint64]]]:
        """The flat index and the bits of each stretch that is contiguous in the whole array."""
        shape = self.values.shape
        width = math.prod(shape[self.axis + 1 :])
        for n, index in enumerate(np.ndindex(shape[: self.axis])):
            run = np.ascontiguousarray(self.values[index], self.stored_type)
            yield (n * self.length + self.first) * width, run.reshape(-1).view("<u8")

    def checksum(self) -> int:
        """The sum of mix(w_n + n * 0x9E3779B97F4A7C15) over the words w_n at flat indices n.

        Modulo 2^64, those of the blocks add up to the same number however the array is split.
        """
        result = 0
        for first, run in self.runs():
            for start in range(0, len(run), _WORDS_AT_ONCE):
                words = run[start : start + _WORDS_AT_ONCE]
                places = np.arange(first + start, first + start + len(words), dtype=np.uint64)
                result += int(_mix(words + places * 0x9E3779B97F4A7C15).sum())
        return result % 2**64


def _mix(words: Any) -> Any:
    """The last stage of SplitMix64. It is one to one, so a change to one word always shows."""
    words = (words ^ (words >> 30)) * 0xBF58476D1CE4E5B9
    words = (words ^ (words >> 27)) * 0x94D049BB133111EB
    return words ^ (words >> 31)
