"""The entries of inverted lists, and the scan over them.

An entry is a frame's difference from its list's centroid, in 8 bits a dimension with a scale of its own. Its product with a
query is a sum of integers, so a distance is the same to the last bit wherever, and in whatever batch, it is worked out.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from soundalike.kernels import bare_kernel, inlined, kernel

# The last four 32-bit fields of an entry, after its code. BIAS is |difference|² + 2 centroid · difference.
SCALE, BIAS, ROW, LABEL = range(-4, 0)
FAR = np.iinfo(np.int64).max  # the key of no entry
_ID_BITS = 36  # of a key; above them is the distance, so keys sort by distance and then by id
_LANES, _ROWS = 16, 8  # dimensions and entries that are multiplied at once
_CACHE_LINE = 64
_NONE_HIDDEN = np.empty(0, np.int64)


class Queries(NamedTuple):
    values: np.ndarray  # int16 [frames, a multiple of 16]
    scales: np.ndarray  # float32

    @classmethod
    def of(cls, frames: np.ndarray) -> "Queries":
        scales = np.maximum(np.abs(frames).max(axis=1, initial=0), 1e-20).astype(np.float32) / np.float32(
            8191
        )
        values = np.zeros((len(frames), -(-frames.shape[1] // _LANES) * _LANES), np.int16)
        values[:, : frames.shape[1]] = np.rint(frames / scales[:, None])
        return cls(values, scales)


class Probes(NamedTuple):
    """Pairs of a query and a list."""

    query: np.ndarray  # int32
    lists: np.ndarray  # int32
    distances: np.ndarray  # float32: squared, to the list's centroid

    def take(self, rows: np.ndarray | slice) -> "Probes":
        return Probes(*(column[rows] for column in self))


class Nearest(NamedTuple):
    """[queries, k]. Each row is a heap, with its farthest first."""

    keys: np.ndarray  # int64
    labels: np.ndarray  # int32

    @classmethod
    def within(cls, bounds: np.ndarray, k: int) -> "Nearest":
        """Empty, and open only to keys below each query's bound."""
        return cls(np.repeat(bounds[:, None], k, axis=1), np.zeros((len(bounds), k), np.int32))


def entry_size(width: int) -> int:
    return -(-width // 4) * 4 + 16


def ids_of(keys: np.ndarray) -> np.ndarray:
    return np.where(keys == FAR, -1, keys & ((1 << _ID_BITS) - 1))


def distances_of(keys: np.ndarray) -> np.ndarray:
    bits = (keys >> _ID_BITS << (_ID_BITS - 32)).astype(np.int32)
    return np.where(keys == FAR, np.float32(np.inf), bits.view(np.float32))


def encode(frames: np.ndarray, centroids: np.ndarray, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """int8 [frames, entry size]."""
    entries = np.zeros((len(frames), entry_size(frames.shape[1])), np.int8)
    _encode(np.array(frames, np.float32), np.array(centroids, np.float32), entries, entries.view(np.float32))
    entries.view(np.int32)[:, ROW], entries.view(np.int32)[:, LABEL] = rows, labels
    return entries


def differences(entries: np.ndarray, width: int) -> np.ndarray:
    return entries[:, :width] * entries.view(np.float32)[:, SCALE, None]


def scan(
    entries: np.ndarray,
    spans: np.ndarray,
    probes: Probes,
    queries: Queries,
    nearest: Nearest,
    first_id: int = 0,
    hidden: np.ndarray = _NONE_HIDDEN,
) -> None:
    """Offer each probe's span of entries to its query. ``hidden`` has the start and stop of each run of ids to pass over."""
    entries = entries if len(entries) >= _ROWS else np.pad(entries, ((0, _ROWS), (0, 0)))
    given = entries, entries.view(np.int32), spans, probes.query, probes.distances, *queries, hidden
    arguments: list[Any] = [*map(_read_only, given), first_id, *nearest, np.empty(_ROWS, np.int32)]
    _scan(*arguments)


def offer(nearest: Nearest, query: np.ndarray, keys: np.ndarray, labels: np.ndarray) -> None:
    _offer(*nearest, _read_only(query), _read_only(keys), _read_only(labels))


def _read_only(array: np.ndarray) -> np.ndarray:
    """So that mapped, received and fresh arrays all take one compiled kernel."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _encode(frames: np.ndarray, centroids: np.ndarray, codes: np.ndarray, reals: np.ndarray) -> None:
    for n in range(len(frames)):
        largest, bias = np.float32(1e-20), 0.0
        for d in range(frames.shape[1]):
            largest = max(largest, abs(frames[n, d] - centroids[n, d]))
        scale = np.float32(largest / 127)
        for d in range(frames.shape[1]):
            code = np.rint((frames[n, d] - centroids[n, d]) / scale)
            codes[n, d] = code
            bias += code * scale * (code * scale + 2.0 * centroids[n, d])
        reals[n, SCALE], reals[n, BIAS] = scale, bias


@intrinsic
def _within(_: Any, codes: Any, row: Any, values: Any, query: Any, terms: Any, distances: Any) -> Any:
    """Write the bits of the ``distances`` of eight entries from ``row`` on, and give a bit for each that is within reach.

    ``terms`` are the distance to the centroid, twice the query's scale, and the reach. Left to itself, the compiler
    vectorises only long rows. What is read past a code is the entry's own, and meets the query's zeros.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored, asked, found = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2, 5)
        )
        (_, size), (_, width) = (cgutils.unpack_tuple(builder, one.shape) for one in (stored, asked))
        word, real, whole = ir.IntType(32), ir.FloatType(), size.type
        sums, reals = ir.VectorType(word, _ROWS), ir.VectorType(real, _ROWS)

        def load(place: Any, offset: Any, kind: Any) -> Any:
            return builder.load(builder.bitcast(builder.gep(place, [offset]), kind.as_pointer()), align=1)

        def widened(place: Any, offset: Any, bits: int) -> Any:
            return builder.sext(
                load(place, offset, ir.VectorType(ir.IntType(bits), _LANES)), ir.VectorType(word, _LANES)
            )

        def pairs(one: Any, other: Any) -> Any:
            picks = (sums(list(range(odd, 2 * _ROWS, 2))) for odd in (0, 1))
            return builder.add(*(builder.shuffle_vector(one, other, pick) for pick in picks))

        def vector(items: Sequence[Any]) -> Any:
            return reduce(
                lambda so_far, n: builder.insert_element(so_far, items[n], word(n)), range(_ROWS), reals(None)
            )

        rows = [
            builder.gep(stored.data, [builder.mul(builder.add(arguments[1], whole(n)), size)])
            for n in range(_ROWS)
        ]
        own = builder.gep(asked.data, [builder.mul(arguments[3], width)])
        totals = [cgutils.alloca_once_value(builder, sums(None)) for _ in rows]
        with cgutils.for_range_slice(builder, whole(0), width, whole(_LANES)) as (d, _):
            part = widened(own, d, 16)
            for place, total in zip(rows, totals, strict=True):
                product = builder.mul(part, widened(place, d, 8))
                builder.store(builder.add(builder.load(total), pairs(product, product)), total)
        totals = list(map(builder.load, totals))
        while len(totals) > 1:
            totals = list(map(pairs, totals[::2], totals[1::2]))
        base, twice, reach = (vector([term] * _ROWS) for term in cgutils.unpack_tuple(builder, arguments[4]))
        scale, bias = (
            vector([load(place, builder.add(size, whole(4 * field)), real) for place in rows])
            for field in (SCALE, BIAS)
        )
        product = builder.fmul(builder.fmul(twice, scale), builder.sitofp(totals[0], reals))
        distance = builder.fadd(base, builder.fsub(bias, product))
        builder.store(distance, builder.bitcast(found.data, reals.as_pointer()), align=4)
        return builder.zext(
            builder.bitcast(builder.fcmp_ordered("<=", distance, reach), ir.IntType(_ROWS)), whole
        )

    return types.intp(codes, types.intp, values, types.intp, terms, distances), generate


@intrinsic
def _prefetch(_: Any, codes: Any, row: Any) -> Any:
    """Ask for eight entries from ``row`` on. A place that is not mapped does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        stored = context.make_array(signature.args[0])(context, builder, arguments[0])
        size, word = cgutils.unpack_tuple(builder, stored.shape)[1], ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [stored.data.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.mul(arguments[1], size)
        stop = builder.add(first, builder.mul(size, size.type(_ROWS)))
        with cgutils.for_range_slice(builder, first, stop, size.type(_CACHE_LINE)) as (place, _):
            builder.call(hint, [builder.gep(stored.data, [place]), word(0), word(2), word(1)])

    return types.void(codes, types.intp), generate


@inlined
def _push(keys: np.ndarray, labels: np.ndarray, query: int, key: int, label: int) -> None:
    """In place of the farthest."""
    heap, beside, one = keys[query], labels[query], np.uint64(1)
    place, count = np.uint64(0), np.uint64(len(heap))
    while place + place + one < count:
        child = place + place + one
        child += np.uint64(heap[min(child + one, count - one)] > heap[child])
        if heap[child] <= key:
            break
        heap[place], beside[place] = heap[child], beside[child]
        place = child
    heap[place], beside[place] = key, label


@inlined
def _is_hidden(hidden: np.ndarray, frame: int) -> bool:
    low, high = 0, len(hidden)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if hidden[middle] <= frame else (low, middle)
    return low % 2 == 1


@inlined
def _reach(key: int) -> Any:
    """No distance beyond it can make a lower key."""
    bits = min((key >> _ID_BITS) + 1 << (_ID_BITS - 32), 0x7F800000)
    return np.int32(bits).view(np.float32)


@bare_kernel
def _scan(
    codes: np.ndarray,
    numbers: np.ndarray,
    spans: np.ndarray,
    owners: np.ndarray,
    bases: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    hidden: np.ndarray,
    first_id: int,
    keys: np.ndarray,
    labels: np.ndarray,
    bits: np.ndarray,
) -> None:
    for probe in range(len(spans)):
        query, stop = owners[probe], spans[probe, 1]
        base, twice, reach = bases[probe], np.float32(2) * scales[query], _reach(keys[query, 0])
        ahead = spans[min(probe + 1, len(spans) - 1), 0] - spans[probe, 0]
        for start in range(spans[probe, 0], stop, _ROWS):
            if ahead:  # the next list is elsewhere in memory, and too short for the processor to foresee
                _prefetch(codes, start + ahead)
            first = min(start, len(codes) - _ROWS)
            near = _within(codes, first, values, query, (base, twice, reach), bits)
            while near:
                lane = trailing_zeros(near)
                near &= near - 1
                frame = first_id + numbers[first + lane, ROW]
                key = np.int64(max(bits[lane], 0)) >> (_ID_BITS - 32) << _ID_BITS | frame
                if start <= first + lane < stop and key < keys[query, 0] and not _is_hidden(hidden, frame):
                    _push(keys, labels, query, key, numbers[first + lane, LABEL])
                    reach = _reach(keys[query, 0])


@bare_kernel
def _offer(
    keys: np.ndarray, labels: np.ndarray, owners: np.ndarray, offered: np.ndarray, their_labels: np.ndarray
) -> None:
    for n in range(len(owners)):
        if offered[n] < keys[owners[n], 0]:
            _push(keys, labels, owners[n], offered[n], their_labels[n])
