"""Fit the projection, the states and an aligner on a sample: flat start, then Viterbi training.

The sample's features and alignments stay on the workers. The driver sees only sums.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from soundalike.acoustics.mixtures import Mixtures
from soundalike.acoustics.states import States
from soundalike.acoustics.tying import ContextSums, tie
from soundalike.cluster.runner import Handle, Runner, each, stream
from soundalike.corpus.recording import Recording, in_batches
from soundalike.errors import InputError
from soundalike.features.front_end import FrontEnd
from soundalike.features.pretrained import Pretrained
from soundalike.features.projection import Discriminant, Projection, Scatter, decorrelating_transform
from soundalike.jobs.features import features_of
from soundalike.jobs.progress import progress
from soundalike.language.lexicon import Lexicon
from soundalike.training import guide, rounds
from soundalike.training.rounds import Aligner, Example, Labelled

_BATCH_SECONDS, _GROUP_SECONDS = 45, 450
_START_GROUPS = 4  # the flat start needs no more than half an hour
_START_COMPONENTS = (1, 1, 1, 1, 1, 1, 2, 2, 4, 4)  # of each round with untied states
_TIED_COMPONENTS = (2, 4, 4)
_SECONDS_PER_STATE, _LEAST_SECONDS, _MOST_STATES = 4.0, 0.8, 2400
_STATES_PER_TASK = 200


class Fitted(NamedTuple):
    aligner: Aligner
    misfit_limit: float  # an utterance that fits its text worse than this is taken to say something else
    sample: Handle  # of `Labelled` frames
    lessons: Callable[[], list[Handle]]  # gives the aligned utterances, a list for each group


def sample_seconds(front_end: FrontEnd) -> float:
    """How much audio the fitted parts see. An encoder's features take 1.1 GB an hour."""
    return 3600 * (1.75 if isinstance(front_end, Pretrained) else 6)


def fit(
    runner: Runner, sample: Sequence[Recording], front_end: FrontEnd, lexicon: Lexicon, units: list[str]
) -> Fitted:
    states = States.untied(units, front_end.states_per_unit)
    groups, seconds = _load(runner, sample, front_end, runner.put(lexicon), states)
    first = [
        [runner.submit(_guided, front_end, batch) for batch in group] for group in groups[:_START_GROUPS]
    ]
    with progress(
        "Aligning", len(first) * len(_START_COMPONENTS) + 2 * len(groups) * len(_TIED_COMPONENTS)
    ) as advance:
        training = _Training(runner, guide.AS_GIVEN, first)
        training.alignments = training.map(rounds.flat_start, states.parts)
        for components in _START_COMPONENTS:
            training.realign(training.estimate(states, components))
            advance(len(first))
        alignments = training.alignments
        training = _Training(runner, front_end, groups[:_START_GROUPS])
        training.alignments = alignments
        aligner = training.estimate(states, _START_COMPONENTS[-1])
        training.extend(groups, aligner)
        most = int(min(seconds / _SECONDS_PER_STATE, _MOST_STATES))
        for components in _TIED_COMPONENTS:
            sums = ContextSums.merge([part for part in training.gather(rounds.context_sums, aligner) if part])
            states = tie(states, sums, most=most, least_frames=_LEAST_SECONDS / front_end.frame_seconds)
            aligner = training.estimate(states, components, decorrelate=True)
            training.realign(aligner)
            advance(2 * len(groups))
        misfits = np.concatenate(list(training.gather(rounds.misfits, aligner)))
    return Fitted(
        aligner,
        _misfit_limit(float(np.median(misfits))),
        training.labelled(aligner.projection, states),
        lambda: training.lessons(aligner),
    )


def fit_mixtures(runner: Runner, sample: Handle, states: int, components: int) -> Mixtures:
    spans = (
        range(start, min(start + _STATES_PER_TASK, states)) for start in range(0, states, _STATES_PER_TASK)
    )
    return Mixtures.join(
        list(each(runner, rounds.fit_mixtures, ((span, components, sample) for span in spans)))
    )


def _misfit_limit(median: float) -> float:
    """True texts spread more where the median is higher; wrong ones lie 0.25 to 0.5 above it."""
    return round(median + min(0.13 + 1.5 * median, 0.22), 3)


class _Training:
    """The state of Viterbi training over groups of batches; one task takes one group."""

    def __init__(self, runner: Runner, front_end: FrontEnd, groups: list[list[Handle]]) -> None:
        self.runner, self.front_end, self.groups = runner, front_end, groups
        self.alignments: list[Handle] = []
        self.scatter = self._scatter_of(groups)
        self.discriminant = Discriminant(self.scatter)

    def extend(self, groups: list[list[Handle]], aligner: Aligner) -> None:
        if further := groups[len(self.groups) :]:
            self.scatter, self.groups = self.scatter.plus(self._scatter_of(further)), groups
            self.discriminant = Discriminant(self.scatter)
        self.realign(aligner)

    def realign(self, aligner: Aligner) -> None:
        self.alignments = self.map(rounds.realign, self.runner.put(aligner))

    def estimate(self, states: States, components: int, *, decorrelate: bool = False) -> Aligner:
        front_end, runner = self.front_end, self.runner
        parts = self.gather(rounds.state_sums, front_end, states)
        counts, sums = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
        if not counts.any():
            raise InputError("no utterance can be aligned: each has more text than fits its audio")
        projection = self.discriminant.solve(counts, sums, front_end.dimensions, front_end.unit_length)
        if decorrelate and not front_end.unit_length:
            projection = projection.rotated(
                runner.get(runner.submit(_rotation, self.labelled(projection, states)))
            )
        mixtures = fit_mixtures(runner, self.labelled(projection, states), states.count, components)
        return Aligner(front_end, projection, states, mixtures)

    def labelled(self, projection: Projection, states: States) -> Handle:
        parts = [
            self.runner.submit(rounds.labelled, *row)
            for row in self._rows(self.front_end, projection, states)
        ]
        return self.runner.submit(Labelled.join, *parts)

    def lessons(self, aligner: Aligner) -> list[Handle]:
        return [self.runner.submit(rounds.lessons, *row) for row in self._rows(aligner)]

    def map(self, function: Callable[..., Any], *shared: Any) -> list[Handle]:
        return [self.runner.submit(function, *shared, *group) for group in self.groups]

    def gather(self, function: Callable[..., Any], *shared: Any) -> Iterator[Any]:
        return each(self.runner, function, self._rows(*shared))

    def _rows(self, *shared: Any) -> list[tuple[Any, ...]]:
        handles = [self.runner.put(value) for value in shared]
        return [
            (*handles, aligned, *group) for aligned, group in zip(self.alignments, self.groups, strict=True)
        ]

    def _scatter_of(self, groups: list[list[Handle]]) -> Scatter:
        return reduce(Scatter.plus, each(self.runner, rounds.scatter, ((self.front_end, *g) for g in groups)))


def _rotation(sample: Labelled) -> np.ndarray:
    return decorrelating_transform(sample.frames, sample.labels)


def _guided(front_end: FrontEnd, batch: Sequence[Example]) -> list[Example]:
    guided = []
    for example in batch:
        cepstra = features_of(example.recording, guide.CEPSTRA, lambda _: None)
        features = guide.guide_features(cepstra, len(example.features), front_end.frame_seconds)
        guided.append(example._replace(features=features))
    return guided


def _load(
    runner: Runner, sample: Sequence[Recording], front_end: FrontEnd, lexicon: Handle, states: States
) -> tuple[list[list[Handle]], float]:
    """Groups of batches of examples, and their seconds. What fails here is named when the shards are made."""
    batches, seconds, first_error = [], 0.0, ""
    with progress("Extracting features", sum(recording.duration for recording in sample)) as advance:
        work = in_batches(sample, _BATCH_SECONDS)
        for outcome in stream(runner, _examples, work, front_end, lexicon, dict(states.unit_ids)):
            loaded, error = (0, "") if outcome.died else outcome.result
            batches += [outcome.bulk] if loaded else []
            seconds, first_error = seconds + loaded, first_error or error
            advance(sum(recording.duration for recording in outcome.batch))
    if not batches:
        raise InputError(first_error or "no utterance can be used: each has more text than fits its audio")
    count = min(len(batches), max(2, round(seconds / _GROUP_SECONDS)))
    return [[batches[i] for i in rows] for rows in np.array_split(np.arange(len(batches)), count)], seconds


def _examples(
    batch: Sequence[Recording], front_end: FrontEnd, lexicon: Lexicon, unit_ids: dict[str, int]
) -> tuple[list[Example], tuple[float, str]]:
    examples, seconds, failure = [], 0.0, ""
    for recording in batch:
        try:
            features = features_of(recording, front_end, lambda _: None)
        except InputError as error:
            failure = str(error)
            continue
        units = sum(min(map(len, lexicon.pronunciations[word])) for word in recording.words)
        if units * front_end.states_per_unit <= len(features):
            graph = rounds.transcript_graph(recording.words, lexicon.pronunciations, unit_ids)
            examples.append(Example(features, graph, recording))
            seconds += recording.duration
    return examples, (seconds, failure)
