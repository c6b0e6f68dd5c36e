"""Large files of rows, mapped into memory. A block is checked against its CRC-32 when it is first read."""

import os
import threading
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from soundalike.arrays import offsets_of, ranges
from soundalike.files import locations
from soundalike.retrieval.exemplars import owned
from soundalike.storage.files import Data, File, map_file, read_file

BLOCK = 8192  # bytes


def block_sums(data: Data) -> np.ndarray:
    view = memoryview(data)
    return np.array([zlib.crc32(view[n : n + BLOCK]) for n in range(0, len(view), BLOCK)], np.uint32)


class MappedRows:
    """Safe to share between threads. A remote file is fetched when it is first read."""

    def __init__(
        self, store: str, file: File, rows: int, dtype: type, sums: Callable[[], np.ndarray]
    ) -> None:
        self._store, self._file, self._sums = store, file, sums
        self._dtype, self._size = dtype, file.size // rows
        self.shape = rows, self._size // np.dtype(dtype).itemsize
        self._unchecked, self._lock = np.ones(-(-file.size // BLOCK), bool), threading.Lock()
        self._data: Data | None = None
        self._path, self._left = "", len(self._unchecked)

    def open(self) -> Data:
        """From here on the file may be deleted."""
        with self._lock:
            if self._data is None:
                self._expected = self._sums()
                self._data, self._path = map_file(self._store, self._file)
            return self._data

    def covering(self, spans: np.ndarray) -> np.ndarray:
        """All rows, of which these spans have been checked."""
        data = self.open()
        if self._left:
            first, stop = spans[:, 0] * self._size // BLOCK, -(-spans[:, 1] * self._size // BLOCK)
            blocks = ranges(first, stop - first)
            if len(blocks := np.unique(blocks[self._unchecked[blocks]])):
                self._check(data, blocks)
        return np.frombuffer(self.open(), self._dtype).reshape(self._file.size // self._size, -1)

    def __getitem__(self, rows: np.ndarray | slice) -> np.ndarray:
        if isinstance(rows, slice):
            return self.covering(np.array([[rows.start or 0, rows.stop]]))[rows]
        spans = rows[:, None] + np.arange(2) if self._left else np.empty((0, 2), np.int64)
        return self.covering(spans).take(rows, axis=0)

    def _check(self, data: Data, blocks: np.ndarray) -> None:
        self._read_ahead(blocks)
        view = memoryview(data)
        found = [zlib.crc32(view[start : start + BLOCK]) for start in (blocks * BLOCK).tolist()]
        if not np.array_equal(found, self._expected[blocks]):
            # This names a damaged store, and replaces a damaged copy.
            self._data, blocks = read_file(self._store, self._file), np.flatnonzero(self._unchecked)
        self._unchecked[blocks] = False
        self._left = int(np.count_nonzero(self._unchecked))

    def _read_ahead(self, blocks: np.ndarray) -> None:
        """All at once, and only those: a page fault would wait for each in turn, and read far around it."""
        breaks = np.flatnonzero(np.diff(blocks, prepend=-2) > 1)
        with suppress(OSError, AttributeError), open(self._path, "rb", buffering=0) as file:
            for first, count in zip(
                blocks[breaks].tolist(), np.diff(breaks, append=len(blocks)).tolist(), strict=True
            ):
                os.posix_fadvise(file.fileno(), first * BLOCK, count * BLOCK, os.POSIX_FADV_WILLNEED)


def opened_if_local(store: str, rows: MappedRows) -> MappedRows:
    """Mapping costs next to nothing, and shows at once a file that is missing or cut."""
    if not locations.is_url(store):
        rows.open()
    return rows


class JoinedRows:
    """The arrays of several shards, end to end, read as one."""

    def __init__(self, parts: Sequence[Any], sizes: Sequence[int], row: tuple[int, ...], dtype: type) -> None:
        self.parts, self._first, self._dtype = parts, offsets_of(sizes), dtype
        self.shape = (int(self._first[-1]), *row)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray | slice) -> np.ndarray:
        wanted = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else np.asarray(rows)
        flat, row = np.where(wanted < 0, wanted + len(self), wanted).ravel(), self.shape[1:]
        if flat.size and not 0 <= flat.min() <= flat.max() < len(self):
            raise IndexError(f"a row beyond the {len(self)} that are held")
        if len(self.parts) == 1 and flat.size:
            return self.parts[0][flat].reshape(*wanted.shape, *row)
        found: np.ndarray = np.empty((flat.size, *row), self._dtype)
        for n, places in owned(self._first, flat).items():
            found[places] = self.parts[n][flat[places] - self._first[n]].reshape(-1, *row)
        return found.reshape(*wanted.shape, *row)
