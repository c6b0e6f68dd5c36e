"""The tables of a transducer's shard: a row for each step of each forced path, and for each word."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.corpus.segment import Segment

STEPS, WORDS = "steps.arrow", "words.arrow"


class StoredSteps(NamedTuple):
    """One aligned utterance, as a transducer's shard keeps it."""

    segment: Segment
    frames: np.ndarray  # packed
    steps: pa.Table
    words: pa.Table

    @property
    def labels(self) -> np.ndarray:
        """A frame has no label of its own."""
        return np.zeros(len(self.frames), np.int32)


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """One table for a shard, with the row of each one's ``utterance``."""
    rows = np.repeat(np.arange(len(tables), dtype=np.int32), list(map(len, tables)))
    return pa.concat_tables(tables).append_column("utterance", pa.array(rows)).combine_chunks()


def by_utterance(table: pa.Table) -> Iterator[pa.Table]:
    """The inverse of `joined`."""
    first = np.flatnonzero(np.diff(table["utterance"].to_numpy(), prepend=-1, append=-1))
    table = table.drop_columns("utterance")
    return (table.slice(start, stop - start) for start, stop in pairwise(first))
