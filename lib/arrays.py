"""Array idioms that several concepts share."""

from collections.abc import Iterable

import numpy as np

# The float32 value of each float16, indexed by its bits: numba has no float16.
HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


def pack_text(items: Iterable[str]) -> np.ndarray:
    """Strings as lines of UTF-8 bytes, since a store holds no object arrays. None may hold a line break."""
    return np.frombuffer("".join(item + "\n" for item in items).encode(), np.uint8)


def unpack_text(packed: np.ndarray) -> tuple[str, ...]:
    return tuple(packed.tobytes().decode().split("\n")[:-1])


def offsets_of(sizes: Iterable[int] | np.ndarray) -> np.ndarray:
    """int64 [n + 1]: where each of n runs starts, and where the last one ends."""
    sizes = sizes if isinstance(sizes, np.ndarray) else np.fromiter(sizes, np.int64)
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The concatenation of ``arange(start, start + length)`` for each pair."""
    first = offsets_of(lengths)
    return np.repeat(starts - first[:-1], lengths) + np.arange(first[-1])


def group_by(keys: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """(order, offsets): rows ``order[offsets[g]:offsets[g + 1]]`` have key g. The sort is stable."""
    return np.argsort(keys, kind="stable"), offsets_of(np.bincount(keys, minlength=groups))


def sum_by(keys: np.ndarray, rows: np.ndarray, groups: int) -> np.ndarray:
    """[groups, columns]: the sum of the rows that have each key."""
    from scipy.sparse import csc_array

    ones = np.ones(len(keys), rows.dtype)
    return csc_array((ones, keys, np.arange(len(keys) + 1)), shape=(groups, len(keys))) @ rows


def ward_clusters(points: np.ndarray, most: int) -> np.ndarray:
    """Each point's cluster, from 0, by agglomerative clustering. It needs two points or more."""
    from scipy.cluster.hierarchy import fcluster, linkage

    return fcluster(linkage(points, "ward"), most, "maxclust") - 1


def stack(frames: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Splice each frame with its neighbours at ``offsets``. The first and the last frame are repeated."""
    rows = np.clip(np.arange(len(frames))[:, None] + offsets, 0, len(frames) - 1)
    return frames[rows].reshape(len(frames), -1)
