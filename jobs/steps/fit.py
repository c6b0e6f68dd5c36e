"""Fit the projection, the states and an aligner on a sample, whose features stay on the workers."""

from collections.abc import Sequence

import numpy as np

from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Segment, in_batches
from soundalike.errors import InputError
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.pretrained import Pretrained
from soundalike.hmm.training import flat_start, statistics, viterbi
from soundalike.hmm.training.statistics import Transcribed
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.progress import progress
from soundalike.parallel import Handle
from soundalike.text.lexicon import Lexicon

_BATCH_SECONDS, _GROUP_SECONDS = 45, 450


def sample_seconds(front_end: FrontEnd) -> float:
    """How much audio the fitted parts see. An encoder's features take 1.1 GB an hour."""
    return 3600 * (1.75 if isinstance(front_end, Pretrained) else 6)


def fit(
    runner: Runner, sample: Sequence[Segment], front_end: FrontEnd, lexicon: Lexicon, units: list[str]
) -> viterbi.Trained:
    states = States.untied(units, front_end.states_per_unit)
    groups, seconds = _load(runner, sample, front_end, runner.put(lexicon), states)
    first = groups[: viterbi.START_GROUPS]
    guided = [[runner.submit(_guided, front_end, batch) for batch in group] for group in first]
    with progress("Aligning", 1) as advance:
        return viterbi.fit(runner, front_end, states, groups, guided, seconds, advance)


def _guided(front_end: FrontEnd, batch: Sequence[Transcribed]) -> list[Transcribed]:
    guided = []
    for example in batch:
        cepstra = features_of(example.segment, flat_start.CEPSTRA).values
        features = flat_start.guide_features(cepstra, len(example.features), front_end.frame_seconds)
        guided.append(example._replace(features=features))
    return guided


def _load(
    runner: Runner, sample: Sequence[Segment], front_end: FrontEnd, lexicon: Handle, states: States
) -> tuple[viterbi.Groups, float]:
    """Groups of batches of examples, and their seconds. What fails here is named when the shards are made."""
    batches, seconds, first_error = [], 0.0, ""
    with progress("Extracting features", sum(segment.duration for segment in sample), speech=True) as advance:
        work = in_batches(sample, _BATCH_SECONDS)
        for outcome in stream(runner, _examples, work, front_end, lexicon, dict(states.unit_ids)):
            loaded, error = (0, "") if outcome.died else outcome.result
            batches += [outcome.bulk] if loaded else []
            seconds, first_error = seconds + loaded, first_error or error
            advance(sum(segment.duration for segment in outcome.batch))
    if not batches:
        raise InputError(first_error or "no utterance can be used: each has more text than fits its audio")
    count = min(len(batches), max(2, round(seconds / _GROUP_SECONDS)))
    return [[batches[i] for i in rows] for rows in np.array_split(np.arange(len(batches)), count)], seconds


def _examples(
    batch: Sequence[Segment], front_end: FrontEnd, lexicon: Lexicon, unit_ids: dict[str, int]
) -> tuple[list[Transcribed], tuple[float, str]]:
    examples, seconds, failure = [], 0.0, ""
    for segment in batch:
        try:
            features = features_of(segment, front_end).values
        except InputError as error:
            failure = str(error)
            continue
        units = sum(min(map(len, lexicon.pronunciations[word])) for word in segment.words)
        if units * front_end.states_per_unit <= len(features):
            graph = statistics.transcript_graph(segment.words, lexicon.pronunciations, unit_ids)
            examples.append(Transcribed(features, graph, segment))
            seconds += segment.duration
    return examples, (seconds, failure)
