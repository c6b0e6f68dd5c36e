"""FAISS indexes. Every shard's index is a filled copy of one trained, empty index: the quantiser."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from soundalike.errors import InputError

_FLAT_BELOW = 15_000  # frames
_QUANTISED_FROM = 1_000_000
_POINTS_PER_LIST = 48
_MOST_BITS = 10  # of a code that is quick to train


@contextmanager
def _one_thread() -> Iterator[None]:
    """Each worker has one core. The limit holds for the calling thread, which may be the user's."""
    faiss = _faiss()
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def describe_index(frames: int, sample: int) -> str:
    """The ``index_factory`` string for a store of this many frames, with ``sample`` frames to train on."""
    if min(frames, sample) < _FLAT_BELOW:
        return "Flat"
    lists = int(min(2 * frames**0.5, sample / _POINTS_PER_LIST))
    return f"IVF{lists},{'SQfp16' if frames < _QUANTISED_FROM else 'SQ8'}"


def empty_index(description: str, dimensions: int) -> Any:
    """Raises `InputError` for an index that a store cannot use."""
    index = _made(description, dimensions)
    if has_lists(index):
        _rehearse(description, dimensions)
    return index


def _made(description: str, dimensions: int) -> Any:
    faiss = _faiss()
    try:
        index = faiss.index_factory(dimensions, description)
    except RuntimeError as error:
        raise InputError(
            f"FAISS cannot make index {description!r} of {dimensions} dimensions: {_cause(error)}"
        ) from None
    if not isinstance(index, faiss.IndexFlat | faiss.IndexIVF):
        raise InputError(
            f"index {description!r}: shards can share only Flat or an IVF index, like IVF1024,SQ8"
        )
    return index


@cache
@_one_thread()
def _rehearse(description: str, dimensions: int) -> None:
    """Try the same kind of index, with few lists, on random frames. Only this tells what FAISS can do with it."""
    bits = max([8, *map(int, re.findall(r"\dx(\d+)", description))])  # a code needs a frame for each value
    frames = np.random.default_rng(0).standard_normal((2 ** min(bits, _MOST_BITS), dimensions), np.float32)
    try:
        index = _made(re.sub(r"^IVF\d+[kM]?(?![\d(kM])", "IVF2", description), dimensions)
        _train_roughly(index, frames)
    except (InputError, RuntimeError):
        return  # it needs more frames, and is tried when it has been trained on the store's
    _try_out(description, _faiss().serialize_index(index), frames)


def _train_roughly(index: Any, frames: np.ndarray) -> None:
    for part in (index, getattr(index, "pq", index), getattr(index, "rq", index)):
        if hasattr(part, "cp"):
            part.cp.niter, part.cp.min_points_per_centroid = 1, 1
    if hasattr(index, "do_polysemous_training"):
        index.do_polysemous_training = False
    index.train(frames)


def _try_out(description: str, quantiser: np.ndarray, frames: np.ndarray) -> None:
    """Two shards are joined, and searched with every other frame hidden."""
    frames, step = np.array(frames[:64], np.float32), "merged"
    try:
        joined = join_indexes([fill_index(quantiser, frames[:21]), fill_index(quantiser, frames[21:])])
        step, visible = "masked", np.full(8, 0b01010101, np.uint8)
        probed = probe(load_index(quantiser), frames, 4)
        rows = scan(joined, frames, probed, 4, visible)[1]
        whole = scan(load_index(fill_index(quantiser, frames)), frames, probed, 4, visible)[1]
        if (rows[rows >= 0] % 2).any():
            raise RuntimeError("it finds hidden frames")
        if not np.array_equal(np.sort(rows), np.sort(whole)):
            step = "merged"
            raise RuntimeError("its shards give other neighbours than the whole")
    except RuntimeError as error:
        raise InputError(
            f"index {description!r} cannot be {step}, which a store needs ({_cause(error)}); "
            "use one like IVF1024,SQ8 or IVF1024,PQ16"
        ) from None


def _cause(error: RuntimeError) -> str:
    return re.split(r"Error: |\.(?:cpp|h):\d+: ", str(error))[-1].strip()


@_one_thread()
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
            raise InputError(f"index {description!r} cannot be trained: {_cause(error)}") from None
        _try_out(description, _faiss().serialize_index(index), frames[rows[:: max(1, size // 64)]])
    return _faiss().serialize_index(index)


@_one_thread()
def k_means(points: np.ndarray, count: int) -> np.ndarray:
    found = _faiss().Kmeans(
        points.shape[1], count, niter=8, min_points_per_centroid=1, max_points_per_centroid=128
    )
    found.train(points)
    return found.centroids


@_one_thread()
def fill_index(quantiser: Any, frames: np.ndarray) -> bytes:
    index = load_index(quantiser)
    for start in range(0, len(frames), 1 << 16):
        index.add(frames[start : start + (1 << 16)].astype(np.float32))
    return _faiss().serialize_index(index).tobytes()


@_one_thread()
def load_index(data: Any) -> Any:
    return _faiss().deserialize_index(np.frombuffer(data, np.uint8))


@_one_thread()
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


@_one_thread()
def probe(quantiser: Any, queries: np.ndarray, probes: int) -> tuple[np.ndarray, np.ndarray] | None:
    """(distances, lists) to scan for each query. It is done once, for all shards."""
    return quantiser.quantizer.search(queries, min(probes, quantiser.nlist)) if has_lists(quantiser) else None


@_one_thread()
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

    return faiss
