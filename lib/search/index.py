"""FAISS indexes. Every shard's index is a filled copy of one trained, empty index: the quantiser."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from soundalike.errors import InputError

_FLAT_BELOW = 15_000  # frames
_QUANTISED_FROM = 1_000_000
_POINTS_PER_LIST = 48


def describe_index(frames: int, sample: int) -> str:
    """The ``index_factory`` string for a store of this many frames, with ``sample`` frames to train on."""
    if min(frames, sample) < _FLAT_BELOW:
        return "Flat"
    lists = int(min(2 * frames**0.5, sample / _POINTS_PER_LIST))
    return f"IVF{lists},{'SQfp16' if frames < _QUANTISED_FROM else 'SQ8'}"


def empty_index(description: str, dimensions: int) -> Any:
    faiss = _faiss()
    try:
        index = faiss.index_factory(dimensions, description)
    except RuntimeError as error:
        cause = str(error).rpartition("Error: ")[2].strip()
        raise InputError(
            f"FAISS cannot make index {description!r} of {dimensions} dimensions: {cause}"
        ) from None
    if not isinstance(index, faiss.IndexFlat | faiss.IndexIVF):
        raise InputError(
            f"index {description!r}: shards can share only Flat or an IVF index, like IVF1024,SQ8"
        )
    return index


def train_quantiser(description: str, frames: np.ndarray) -> np.ndarray:
    """The trained, empty index, serialised."""
    index = empty_index(description, frames.shape[1])
    if has_lists(index):
        if len(frames) < index.nlist:
            raise InputError(
                f"index {description!r} has more lists than the {len(frames)} frames to train on"
            )
        index.cp.min_points_per_centroid = 1  # a user's own choice of many lists is no cause for a warning
        size = min(len(frames), max(_POINTS_PER_LIST * index.nlist, 20_000))
        rows = np.sort(np.random.default_rng(0).choice(len(frames), size, replace=False))
        try:
            index.train(frames[rows].astype(np.float32))
        except RuntimeError as error:
            raise InputError(f"index {description!r} cannot be trained: {str(error).strip()}") from None
    return _faiss().serialize_index(index)


def fill_index(quantiser: Any, frames: np.ndarray) -> bytes:
    index = load_index(quantiser)
    for start in range(0, len(frames), 1 << 16):
        index.add(frames[start : start + (1 << 16)].astype(np.float32))
    return _faiss().serialize_index(index).tobytes()


def load_index(data: Any) -> Any:
    return _faiss().deserialize_index(np.frombuffer(data, np.uint8))


def join_indexes(serialised: Sequence[Any]) -> Any:
    """One index of all the shards' frames, in order, so that a query costs the same however many there are."""
    index = load_index(serialised[0])
    for data in serialised[1:]:
        index.merge_from(load_index(data), index.ntotal if has_lists(index) else 0)
    return index


def has_lists(index: Any) -> bool:
    return hasattr(index, "nlist")


def is_exact(index: Any) -> bool:
    """Whether the index's codes hold all that a float16 frame does."""
    return index.code_size >= 2 * index.d


def probe(quantiser: Any, queries: np.ndarray, probes: int) -> tuple[np.ndarray, np.ndarray] | None:
    """(distances, lists) to scan for each query. It is done once, for all shards."""
    _faiss()
    return quantiser.quantizer.search(queries, min(probes, quantiser.nlist)) if has_lists(quantiser) else None


def scan(
    index: Any,
    queries: np.ndarray,
    probed: tuple[np.ndarray, np.ndarray] | None,
    count: int,
    visible: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """(distances, rows) by the index's codes, padded with row -1. ``visible`` is a bitmap of rows."""
    faiss = _faiss()
    selector = None if visible is None else faiss.IDSelectorBitmap(len(visible), faiss.swig_ptr(visible))
    if probed is None:
        return index.search(queries, count, params=faiss.SearchParameters(sel=selector))
    distances, rows = np.empty((len(queries), count), np.float32), np.empty((len(queries), count), np.int64)
    arrays = [np.array(array, order="C") for array in (queries, probed[1], probed[0])]
    x, lists, list_distances = map(faiss.swig_ptr, arrays)
    parameters = faiss.SearchParametersIVF(nprobe=probed[1].shape[1], sel=selector)
    outputs = map(faiss.swig_ptr, (distances, rows))
    index.search_preassigned_c(len(queries), x, count, lists, list_distances, *outputs, False, parameters)
    return distances, rows


def _faiss() -> Any:
    import faiss

    faiss.omp_set_num_threads(1)  # holds for the calling thread; each worker has one core
    return faiss
