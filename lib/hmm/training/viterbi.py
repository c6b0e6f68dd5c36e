"""Fit the projection, the states and an aligner on a sample: flat start, then Viterbi training.

The sample's features and alignments stay on the workers. The driver sees only sums.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from soundalike.errors import InputError
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.acoustics.tree import ContextSums, tie
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.projection import Discriminant, Projection, Scatter, decorrelating_transform
from soundalike.hmm.training import flat_start, statistics
from soundalike.hmm.training.statistics import Aligner, Labelled
from soundalike.parallel import Handle, Pool, each

Groups = list[list[Handle]]  # of batches of examples; one task takes one group
START_GROUPS = 4  # the flat start needs no more than half an hour
_START_COMPONENTS = (1, 1, 1, 1, 1, 1, 2, 2, 4, 4)  # of each round with untied states
_TIED_COMPONENTS = (2, 4, 4)
_SECONDS_PER_STATE, _LEAST_SECONDS, _MOST_STATES = 4.0, 0.8, 2400
_STATES_PER_TASK = 200


class Trained(NamedTuple):
    aligner: Aligner
    sample: Handle  # of `Labelled` frames
    examples: Callable[[], list[Handle]]  # gives the aligned utterances, a list for each group


def fit(
    pool: Pool,
    front_end: FrontEnd,
    states: States,
    groups: Groups,
    guided: Groups,
    seconds: float,
    advance: Callable[[float], object],
) -> Trained:
    """``guided`` are the first `START_GROUPS` of the ``groups``, with the flat start's features. ``advance`` gets shares of 1."""
    step = 1 / (len(guided) * len(_START_COMPONENTS) + 2 * len(groups) * len(_TIED_COMPONENTS))
    training = _Training(pool, flat_start.AS_GIVEN, guided)
    training.alignments = [pool.submit(statistics.flat_start, states.parts, *group) for group in guided]
    for components in _START_COMPONENTS:
        training.realign(training.estimate(states, components))
        advance(step * len(guided))
    alignments = training.alignments
    training = _Training(pool, front_end, groups[:START_GROUPS])
    training.alignments = alignments
    aligner = training.estimate(states, _START_COMPONENTS[-1])
    training.extend(groups, aligner)
    most = int(min(seconds / _SECONDS_PER_STATE, _MOST_STATES))
    for components in _TIED_COMPONENTS:
        sums = ContextSums.merge([part for part in training.gather(statistics.context_sums, states) if part])
        states = tie(states, sums, most=most, least_frames=_LEAST_SECONDS / front_end.frame_seconds)
        aligner = training.estimate(states, components, decorrelate=True)
        training.realign(aligner)
        advance(step * 2 * len(groups))
    return Trained(aligner, training.labelled(states), lambda: training.map(statistics.examples))


def fit_gmms(pool: Pool, sample: Handle, states: int, components: int) -> Gmms:
    spans = (range(states)[start : start + _STATES_PER_TASK] for start in range(0, states, _STATES_PER_TASK))
    tasks = ((span, components, sample) for span in spans)
    return Gmms.join(list(each(pool, statistics.fit_gmms, tasks)))


class _Training:
    """The state of Viterbi training over groups of batches; one task takes one group."""

    def __init__(self, pool: Pool, front_end: FrontEnd, groups: Groups) -> None:
        self.pool, self.front_end, self.groups = pool, front_end, groups
        self.alignments: list[Handle] = []
        self.frames: list[Handle] = []  # each group under the latest projection, which is costly to apply
        self.scatter = self._scatter_of(groups)
        self.discriminant = Discriminant(self.scatter)

    def extend(self, groups: Groups, aligner: Aligner) -> None:
        if further := groups[len(self.groups) :]:
            self.scatter, self.groups = self.scatter.plus(self._scatter_of(further)), groups
            self.discriminant = Discriminant(self.scatter)
            self.frames += self._projected(aligner.projection, further)
        self.realign(aligner)

    def realign(self, aligner: Aligner) -> None:
        shared = self.pool.put(aligner)
        self.alignments = [self.pool.submit(statistics.realign, shared, frames) for frames in self.frames]

    def estimate(self, states: States, components: int, *, decorrelate: bool = False) -> Aligner:
        front_end, pool = self.front_end, self.pool
        shared = (pool.put(front_end), pool.put(states))
        aligned = zip(self.alignments, self.groups, strict=True)
        parts = each(pool, statistics.state_sums, ((*shared, own, *group) for own, group in aligned))
        counts, sums = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
        if not counts.any():
            raise InputError("no utterance can be aligned: each has more text than fits its audio")
        projection = self.discriminant.solve(counts, sums, front_end.dimensions, front_end.unit_length)
        self.frames = self._projected(projection, self.groups)
        if decorrelate and not front_end.unit_length:
            projection = projection.rotated(pool.get(pool.submit(_rotation, self.labelled(states))))
            self.frames = self._projected(projection, self.groups)
        return Aligner(
            front_end, projection, states, fit_gmms(pool, self.labelled(states), states.count, components)
        )

    def labelled(self, states: States) -> Handle:
        return self.pool.submit(Labelled.join, *self.map(statistics.labelled, states))

    def map(self, function: Callable[..., Any], *shared: Any) -> list[Handle]:
        return [self.pool.submit(function, *row) for row in self._rows(*shared)]

    def gather(self, function: Callable[..., Any], *shared: Any) -> Iterator[Any]:
        return each(self.pool, function, self._rows(*shared))

    def _rows(self, *shared: Any) -> list[tuple[Any, ...]]:
        handles = [self.pool.put(value) for value in shared]
        return [(*handles, *own) for own in zip(self.alignments, self.frames, strict=True)]

    def _projected(self, projection: Projection, groups: Groups) -> list[Handle]:
        shared = self.pool.put(projection)
        return [self.pool.submit(statistics.projected, self.front_end, shared, *group) for group in groups]

    def _scatter_of(self, groups: Groups) -> Scatter:
        tasks = ((self.front_end, *group) for group in groups)
        return reduce(Scatter.plus, each(self.pool, statistics.scatter, tasks))


def _rotation(sample: Labelled) -> np.ndarray:
    return decorrelating_transform(sample.frames, sample.labels)
