"""Array idioms that several concepts share."""

from collections.abc import Iterable

import numpy as np

HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)  # kernels have no float16


def pack_text(items: Iterable[str]) -> np.ndarray:
    """Strings with no line break, as UTF-8 bytes: a store holds no object arrays."""
    return np.frombuffer("".join(item + "\n" for item in items).encode(), np.uint8)


def unpack_text(packed: np.ndarray) -> tuple[str, ...]:
    return tuple(packed.tobytes().decode().split("\n")[:-1])


def offsets_of(sizes: Iterable[int] | np.ndarray) -> np.ndarray:
    """int64 [n + 1]: where each of n runs starts, and where the last one ends."""
    sizes = sizes if isinstance(sizes, np.ndarray) else np.fromiter(sizes, np.int64)
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """``arange(start, start + length)`` of each pair, end to end."""
    first = offsets_of(lengths)
    return np.repeat(starts - first[:-1], lengths) + np.arange(first[-1])


def group_by(keys: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """(order, offsets): rows ``order[offsets[g]:offsets[g + 1]]`` have key g, in their own order."""
    return np.argsort(keys, kind="stable"), offsets_of(np.bincount(keys, minlength=groups))


def sum_by(keys: np.ndarray, rows: np.ndarray, groups: int) -> np.ndarray:
    """[groups, columns]: the sum of the rows that have each key."""
    from scipy.sparse import csc_array

    ones = np.ones(len(keys), rows.dtype)
    return csc_array((ones, keys, np.arange(len(keys) + 1)), shape=(groups, len(keys))) @ rows


def stack(frames: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each frame's neighbours at ``offsets``, side by side; the edge frames are repeated."""
    rows = np.clip(np.arange(len(frames))[:, None] + offsets, 0, len(frames) - 1)
    return frames[rows].reshape(len(frames), -1)
