"""The map steps of Viterbi training. Each takes batches of examples, and gives what a round sums."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.arrays import sum_by
from soundalike.corpus.segment import Segment
from soundalike.hmm.acoustics.alignment import Alignment, PhoneGraph, align, flat_alignment, phone_graph
from soundalike.hmm.acoustics.gmm import Gmms, fit_mixture
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.acoustics.tree import ContextSums
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.projection import Projection, Scatter
from soundalike.hmm.training.flat_start import loud_frames
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.models.halves import widened


class Transcribed(NamedTuple):
    features: np.ndarray
    graph: PhoneGraph
    segment: Segment


class Aligner(NamedTuple):
    front_end: FrontEnd
    projection: Projection
    states: States
    gmms: Gmms

    def frames(self, features: np.ndarray) -> np.ndarray:
        return self.projection(self.front_end.expand(features))


class Labelled(NamedTuple):
    """Frames in the order of their labels."""

    frames: np.ndarray  # float16 [frames, dimensions]
    labels: np.ndarray

    @classmethod
    def join(cls, *parts: "Labelled") -> "Labelled":
        frames, labels = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(labels, kind="stable")
        return cls(frames[order], labels[order])


Batch = Sequence[Transcribed]
Alignments = Sequence[Alignment | None]


def transcript_graph(
    words: Sequence[str], pronunciations: Mapping[str, Sequence[Sequence[str]]], unit_ids: Mapping[str, int]
) -> PhoneGraph:
    return phone_graph([[[unit_ids[unit] for unit in way] for way in pronunciations[word]] for word in words])


def scatter(front_end: FrontEnd, *batches: Batch) -> Scatter:
    blocks = (np.concatenate([front_end.expand(one.features) for one in batch]) for batch in batches if batch)
    return reduce(Scatter.plus, map(Scatter.of, blocks))


def flat_start(parts: int, *batches: Batch) -> Alignments:
    """The examples' features must be the guide's."""
    return [flat_alignment(one.graph, loud_frames(one.features), parts) for one in chain(*batches)]


def projected(front_end: FrontEnd, projection: Projection, *batches: Batch) -> Batch:
    """With frames in place of their features, as the steps below need them, apart from `state_sums`."""
    frames = (projection(front_end.expand(one.features)).astype(np.float16) for one in chain(*batches))
    return [one._replace(features=own) for one, own in zip(chain(*batches), frames, strict=True)]


def realign(aligner: Aligner, batch: Batch) -> Alignments:
    return [align(one.graph, widened(one.features), aligner.states, aligner.gmms) for one in batch]


def state_sums(
    front_end: FrontEnd, states: States, alignments: Alignments, *batches: Batch
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's count of frames, and the sum of their features."""
    counts = np.zeros(states.count)
    sums = np.zeros((states.count, front_end.expand(next(chain(*batches)).features[:1]).shape[1]), np.float32)
    for example, alignment in _aligned(alignments, batches):
        seen, rows, times = np.unique(alignment.labels(states), return_inverse=True, return_counts=True)
        counts[seen] += times
        sums[seen] += sum_by(rows, front_end.expand(example.features), len(seen))
    return counts, sums


def context_sums(states: States, alignments: Alignments, batch: Batch) -> ContextSums | None:
    pairs = [(own.cells(states), widened(one.features)) for one, own in _aligned(alignments, [batch])]
    return ContextSums.of(*map(np.concatenate, zip(*pairs, strict=True))) if pairs else None


def labelled(states: States, alignments: Alignments, batch: Batch) -> Labelled:
    parts = (Labelled(one.features, own.labels(states)) for one, own in _aligned(alignments, [batch]))
    return Labelled.join(Labelled(batch[0].features[:0], np.empty(0, np.int32)), *parts)


def examples(alignments: Alignments, batch: Batch) -> list[TrainingExample]:
    aligned = _aligned(alignments, [batch])
    return [TrainingExample(one.segment.utterance, one.features, one.graph, own) for one, own in aligned]


def fit_gmms(states: range, most: int, sample: Labelled) -> Gmms:
    first = np.searchsorted(sample.labels, np.arange(states.start, states.stop + 1))
    return Gmms.join([fit_mixture(sample.frames[start:end], most) for start, end in pairwise(first)])


def _aligned(alignments: Alignments, batches: Sequence[Batch]) -> Iterator[tuple[Transcribed, Alignment]]:
    return ((e, a) for e, a in zip(chain(*batches), alignments, strict=True) if a is not None)
