"""The second pass: the best chain of templates through any scorer's lattice."""

from typing import NamedTuple

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.arrays import sum_by
from soundalike.decode.lattice import Lattice, arc_costs, arc_posteriors
from soundalike.decode.network import NONE
from soundalike.recognition.decoders import language_of
from soundalike.recognition.first_pass import first_pass, fixed_costs, lattice_of, searched
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.reading import Reading
from soundalike.recognition.scorers import log_likelihoods
from soundalike.recognition.settings import COLUMN, Settings
from soundalike.templates.chains import Chain, Choices, JoinCosts, best_chain, count_joins
from soundalike.templates.matching import Matching, match_lattice
from soundalike.templates.table import START, codes

_AVERAGED = 5  # templates
_UNMATCHED = (
    1.5  # an arc that no template fits pays this many times the usual gap between DTW and the mixtures
)


class Matched(NamedTuple):
    """A lattice's templates. DTW costs are over the temperature, like a scorer's."""

    choices: Choices
    best: np.ndarray  # [arcs]: the cost of the best template
    average: np.ndarray  # [arcs]: the mean cost of the best few


def second_pass(hearing: Hearing, settings: Settings) -> Reading:
    lattice, matched = lattice_of(hearing, settings), matched_of(hearing, settings)
    chain = chain_over(hearing, settings, np.arange(len(lattice.source)))
    costs = _arc_costs(lattice, matched, settings) + settings.template_weight * matched.best
    return Reading(lattice, costs, chain.path, matched.choices.table[chain.chosen])


def matched_of(hearing: Hearing, s: Settings) -> Matched:
    columns = tuple(name for name, _ in s.columns)
    matching = Matching(
        (s.templates, s.biphones, s.triphones), bool(s.local_scaling), s.stay_cost, s.skip_cost, columns
    )
    return hearing.step(_match, s.first_pass_only(), matching)


def chain_over(hearing: Hearing, settings: Settings, arcs: np.ndarray) -> Chain:
    lattice, matched = lattice_of(hearing, settings), matched_of(hearing, settings)
    choices = matched.choices._replace(cost=settings.template_weight * matched.choices.cost)
    return best_chain(lattice, arcs, _arc_costs(lattice, matched, settings), choices, join_costs(settings))


def join_costs(s: Settings) -> JoinCosts:
    traits = np.array([s.gender_cost, s.speaker_cost, *(cost for _, cost in s.columns)], float)
    return JoinCosts(float(s.join_cost), float(s.context_cost), float(s.spelling_cost), traits)


def arc_features(lattice: Lattice, matched: Matched) -> dict[str, np.ndarray]:
    """By the name of the setting that multiplies each."""
    return {
        "first_pass_weight": lattice.acoustic,
        "average_weight": matched.average,
        "extra_word_cost": lattice.word != NONE,
        "extra_silence_cost": lattice.unit == SILENCE,
    }


def chain_features(lattice: Lattice, matched: Matched, chain: Chain, settings: Settings) -> dict[str, float]:
    names = ["join_cost", "context_cost", "spelling_cost", "gender_cost", "speaker_cost"]
    names += [COLUMN + name for name, _ in settings.columns]
    features = dict(zip(names, count_joins(lattice, chain, matched.choices).tolist(), strict=True))
    features["template_weight"] = float(matched.choices.cost[chain.chosen].sum())
    return features | {
        name: float(arcs[chain.path].sum()) for name, arcs in arc_features(lattice, matched).items()
    }


def _arc_costs(lattice: Lattice, matched: Matched, settings: Settings) -> np.ndarray:
    weighted = (settings.value(name) * arcs for name, arcs in arc_features(lattice, matched).items())
    return sum(weighted, fixed_costs(lattice, settings).astype(np.float64))


def _match(hearing: Hearing, settings: Settings, matching: Matching) -> Matched:
    lattice, costs, _, _ = first_pass(hearing, settings)
    posteriors = arc_posteriors(lattice, costs, 0.5)
    found = match_lattice(
        hearing.recogniser.shards, hearing.frames, lattice, posteriors, matching, hearing.mask
    )
    sizes = np.diff(found.first)
    span = np.repeat(np.arange(len(sizes)), sizes)
    top = np.arange(len(span)) - found.first[span] < _AVERAGED
    means = sum_by(span[top], found.cost[top, None].astype(float), len(sizes))[:, 0] / np.clip(
        sizes, 1, _AVERAGED
    )
    real = np.append(sizes, 0)[found.span_of] > 0
    spans = found.span_of[real]

    # Silence has no templates, and a phone may have none of its length. The mixtures stand in for DTW
    # there, moved by what DTW usually costs beyond them in this utterance.
    scores = searched(hearing, settings, hearing.step(log_likelihoods, None))
    smooth = arc_costs(lattice, scores, scores).astype(float)
    frames = lattice.time[lattice.target] - lattice.time[lattice.source]
    best, average = smooth.copy(), smooth.copy()
    for column, own in ((best, found.cost[found.first[spans]]), (average, means[spans])):
        gap = (posteriors[real] @ (own - smooth[real])) / max(posteriors[real] @ frames[real], 1e-9)
        column += frames * (gap + (lattice.unit != SILENCE) * (_UNMATCHED - 1) * max(abs(gap), 2))
        column[real] = own

    blanks = np.zeros((int((~real).sum()), found.table.shape[1]), np.int64)
    blanks[:, START] = NONE
    low = np.empty(len(real), np.int64)
    low[real], low[~real] = found.first[spans], len(found.cost) + np.arange(len(blanks))
    high = low + 1
    high[real] = found.first[spans + 1]
    words = language_of(hearing.model, settings).words
    spelling = codes(words[word] if word != NONE else None for word in lattice.word)
    cost = np.concatenate([found.cost, best[~real]]) / settings.temperature
    choices = Choices(low, high, cost, np.concatenate([found.table, blanks]), spelling)
    return Matched(choices, best / settings.temperature, average / settings.temperature)
