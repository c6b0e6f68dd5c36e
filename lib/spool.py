"""Sequences too long to keep in memory, such as a large corpus's table and its results."""

import pickle
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain
from typing import IO, Any, TypeVar, overload

import numpy as np

Item = TypeVar("Item")
PAGE = 512  # items that are written and read together


class Spool(Sequence[Item]):
    """An append-only list. All but its last page is pickled into an anonymous temporary file."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file: IO[bytes] | None = None
        self._ends = [0]  # each written page's offset in the file, and the end of the last
        self._last: list[Item] = []  # the page that is being filled
        self._cached = (-1, list[Item]())  # the page that was read last, after its number
        self._page, self._lock = PAGE, threading.Lock()
        self.extend(items)

    def append(self, item: Item) -> None:
        self._last.append(item)
        if len(self._last) == self._page:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this does
                    weakref.finalize(self, self._file.close)
                self._file.seek(self._ends[-1])
                self._ends.append(self._ends[-1] + self._file.write(pickle.dumps(self._last)))
                self._last = []

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return (len(self._ends) - 1) * self._page + len(self._last)

    @overload
    def __getitem__(self, place: int) -> Item: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[Item]: ...

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return _Slice(self, range(len(self))[place])
        page, row = divmod(range(len(self))[place], self._page)
        return self._read(page)[row]

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(map(self._read, range(len(self._ends))))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (), None, iter(self)

    def _read(self, page: int) -> list[Item]:
        if page == len(self._ends) - 1:
            return self._last
        with self._lock:
            if self._cached[0] != page:
                assert self._file
                self._file.seek(self._ends[page])
                self._cached = page, pickle.loads(self._file.read(self._ends[page + 1] - self._ends[page]))
            return self._cached[1]


class _Slice(Sequence[Item]):
    def __init__(self, whole: Sequence[Item], places: range) -> None:
        self._whole, self._places = whole, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, place: Any) -> Any:
        own = self._places[place]
        return _Slice(self._whole, own) if isinstance(own, range) else self._whole[own]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (), None, iter(self)


def spooled(items: Iterable[Item]) -> Sequence[Item]:
    """The items as a `Spool`, or as a plain list if they fit one page."""
    spool = Spool(items)
    return spool if len(spool) >= PAGE else list(spool)


def hashes(keys: Iterable[Hashable]) -> np.ndarray:
    return np.fromiter(map(hash, keys), np.int64)


def repeats(items: Sequence[Item], key: Callable[[Item], Hashable]) -> Counter[Any]:
    """Count the keys that occur more than once. To save memory, the first pass keeps only hashes."""
    ordered = np.sort(hashes(map(key, items)))
    shared = set(ordered[1:][ordered[1:] == ordered[:-1]].tolist())
    counts = Counter(own for own in map(key, items if shared else ()) if hash(own) in shared)
    return Counter({own: count for own, count in counts.items() if count > 1})
