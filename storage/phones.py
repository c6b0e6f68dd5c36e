"""The table of an HMM's shard: each utterance's phones, and then its words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.corpus.segment import Segment
from soundalike.hmm.acoustics.alignment import WORD
from soundalike.hmm.acoustics.states import LEFT, POSITION, RIGHT, SILENCE_NAME, UNIT, States
from soundalike.retrieval.exemplars import AlignedSpans
from soundalike.storage.store import Store

SEGMENTS = "segments.arrow"
PHONES, WORDS = range(2)  # the kinds of row


class Stored(NamedTuple):
    """One aligned utterance, as an HMM's shard keeps it."""

    segment: Segment
    frames: np.ndarray  # float16 [frames, dimensions]
    labels: np.ndarray  # int32 [frames]
    phones: np.ndarray  # int32 [phones, 5]: unit, position, left, right, the word's place or -1
    starts: np.ndarray  # [phones + 1], in frames


def units_of(store: Store) -> Sequence[str]:
    return States.from_arrays(store.arrays("states")).units


def phones_by_utterance(
    store: Store, table: pa.Table, first: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ``phones`` and ``starts`` of each `Stored`, given the first frame of each."""
    units = {unit: n for n, unit in enumerate(units_of(store))}
    phones, words = spans_of(table, PHONES, first, 0, units), spans_of(table, WORDS, first, 0, {})
    word = words.containing(phones.start)
    place = np.where(word < 0, -1, word - np.searchsorted(words.utterance, phones.utterance))
    rows = np.column_stack([phones.unit, phones.position, phones.left, phones.right, place]).astype(np.int32)
    first_phone = np.searchsorted(phones.utterance, np.arange(len(first)))
    for n in range(len(first) - 1):
        own = slice(first_phone[n], first_phone[n + 1])
        yield rows[own], np.append(phones.start[own], first[n + 1]) - first[n]


def segment_table(utterances: Sequence[Stored], units: Sequence[str]) -> pa.Table:
    """Each utterance's phones, then its words. Units and spellings share one dictionary."""
    names = {unit: i for i, unit in enumerate(units)}
    blocks = []
    for row, (segment, _, _, phones, starts) in enumerate(utterances):
        kind = np.zeros(len(phones), int)
        contexts = phones[:, [UNIT, LEFT, RIGHT, POSITION]]
        blocks.append(np.column_stack([kind, kind + row, starts[:-1], starts[1:], contexts]))
        spoken = np.flatnonzero(phones[:, WORD] >= 0)
        places = np.arange(len(segment.words))
        first, last = (np.searchsorted(phones[spoken, WORD], places, side) for side in ("left", "right"))
        ids = [names.setdefault(word, len(names)) for word in (SILENCE_NAME, *segment.words, SILENCE_NAME)]
        spans, kind = (starts[spoken[first]], starts[spoken[last - 1] + 1]), np.ones(len(places), int)
        blocks.append(np.column_stack([kind, kind * row, *spans, ids[1:-1], ids[:-2], ids[2:], kind - 1]))
    kind, utterance, start, end, unit, left, right, position = np.concatenate(blocks).astype(np.int32).T
    dictionary = pa.array(list(names), pa.string())
    return pa.table(
        {
            "kind": pa.DictionaryArray.from_arrays(kind.astype(np.int8), ["phone", "word"]),
            "utterance": utterance,
            "start": start,
            "end": end,
            **{
                name: pa.DictionaryArray.from_arrays(pa.array(ids), dictionary)
                for name, ids in (("unit", unit), ("left", left), ("right", right))
            },
            "position": position.astype(np.int8),
        }
    )


def spans_of(
    table: pa.Table, kind: int, first_frame: np.ndarray, first_row: int, ids: dict[str, int]
) -> AlignedSpans:
    """A table's phones or its words. Names that are new to ``ids`` are added to it."""

    def numbers(name: str) -> np.ndarray:
        column = table[name].chunk(0)
        column = getattr(column, "indices", column)
        return np.frombuffer(column.buffers()[1], f"i{column.type.byte_width}", len(column))

    names, rows = table["unit"].chunk(0).dictionary.to_pylist(), numbers("kind") == kind
    known = np.array([ids.setdefault(name, len(ids)) for name in names], np.int32)
    utterance = numbers("utterance")[rows] + np.int32(first_row)
    start, end = (numbers(name)[rows] + first_frame[utterance] for name in ("start", "end"))
    unit, left, right = (known[numbers(name)[rows]] for name in ("unit", "left", "right"))
    return AlignedSpans(start, end, utterance, unit, left, right, numbers("position")[rows].astype(np.int32))
