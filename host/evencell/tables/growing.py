"""Columns of unknown length, filled block by block."""

from concurrent.futures import Executor, Future

import numpy as np
from numpy.typing import NDArray

Parsed = list[NDArray[np.float64]]  # a block's columns


class GrowingColumns:
    """The pool copies each block into place, because first touching the memory costs as much as parsing."""

    def __init__(self, count: int, pool: Executor) -> None:
        self.rows = 0
        self._pool = pool
        self._arrays = [np.empty(0) for _ in range(count)]
        self._copies: list[Future[None]] = []

    def add(self, parsed: Parsed, room_rows: int) -> None:
        """If the block does not fit, the columns grow to `room_rows`."""
        end = self.rows + len(parsed[0])
        if end > len(self._arrays[0]):
            self._await_copies()
            for index, old in enumerate(self._arrays):
                self._arrays[index] = np.empty(room_rows)
                self._arrays[index][: self.rows] = old[: self.rows]
        self._copies.append(self._pool.submit(self._copy, parsed, slice(self.rows, end)))
        self.rows = end

    def finish(self) -> Parsed:
        self._await_copies()
        return [array[: self.rows] for array in self._arrays]

    def _copy(self, parsed: Parsed, place: slice) -> None:
        for array, values in zip(self._arrays, parsed, strict=True):
            array[place] = values

    def _await_copies(self) -> None:
        while self._copies:
            self._copies.pop().result()
