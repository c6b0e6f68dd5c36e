"""The second pass: the best chain of templates through any scorer's lattice."""

from dataclasses import dataclass, replace

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.arrays import sum_by
from soundalike.decode.graph import NONE
from soundalike.decode.lattice import Lattice, arc_costs, arc_posteriors
from soundalike.recognition.first_pass import FirstPass
from soundalike.recognition.hypothesis import Hypothesis, Matched
from soundalike.recognition.model import Model
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.scorers.base import TEMPERATURE, Observations
from soundalike.settings import setting
from soundalike.templates.chains import Chain, Choices, JoinCosts, best_chain, count_joins
from soundalike.templates.matching import Matching, match_lattice
from soundalike.templates.table import START, codes

COLUMN = "column."  # before a column's name: the setting for the cost of a change in it
_AVERAGED = 5  # templates
_PROBES = 8
_UNMATCHED = 1.5  # an arc that no template fits pays this many times the usual gap from the mixtures to DTW


@dataclass(frozen=True)
class Rescoring:
    matching: Matching = Matching()
    temperature: float = TEMPERATURE()
    first_pass_weight: float = setting(1.0, "Of the first pass's score")
    template_weight: float = setting(0.0, "Of the chain's DTW cost")
    average_weight: float = setting(0.0, "Of the mean cost of each arc's five best templates")
    extra_word_cost: float = setting(0.0, "Added to word_cost", -1e6)
    extra_silence_cost: float = setting(0.0, "Added to silence_cost", -1e6)
    join_cost: float = setting(0.0, "For a join, unless the templates were neighbours in their recording")
    context_cost: float = setting(0.0, "For each side on which a template had another phone when recorded")
    spelling_cost: float = setting(0.0, "For a word that ends on a template cut from another word")
    gender_cost: float = setting(0.0, "For a change of gender; an unknown one costs nothing")
    speaker_cost: float = setting(0.0, "For a change of speaker. column.NAME is the same for any column")
    columns: tuple[tuple[str, float], ...] = setting(())

    @property
    def on(self) -> bool:
        return self.matching.templates > 0

    @property
    def matches(self) -> Matching:
        return replace(self.matching, columns=tuple(name for name, _ in self.columns))

    @property
    def join_costs(self) -> JoinCosts:
        traits = np.array([self.gender_cost, self.speaker_cost, *(cost for _, cost in self.columns)], float)
        return JoinCosts(float(self.join_cost), float(self.context_cost), float(self.spelling_cost), traits)

    def arc_costs(self, first: FirstPass, lattice: Lattice, matched: Matched) -> np.ndarray:
        """Apart from the chain's own."""
        weighted = (getattr(self, name) * arcs for name, arcs in arc_features(lattice, matched).items())
        return sum(weighted, first.graph_costs(lattice).astype(np.float64))

    def chain_over(self, first: FirstPass, lattice: Lattice, matched: Matched, arcs: np.ndarray) -> Chain:
        choices = matched.choices._replace(cost=self.template_weight * matched.choices.cost)
        return best_chain(lattice, arcs, self.arc_costs(first, lattice, matched), choices, self.join_costs)

    def chain_features(self, lattice: Lattice, matched: Matched, chain: Chain) -> dict[str, float]:
        """By the name of the setting that multiplies each."""
        names = ["join_cost", "context_cost", "spelling_cost", "gender_cost", "speaker_cost"]
        names += [COLUMN + name for name, _ in self.columns]
        features = dict(zip(names, count_joins(lattice, chain, matched.choices).tolist(), strict=True))
        features["template_weight"] = float(matched.choices.cost[chain.chosen].sum())
        along = arc_features(lattice, matched)
        return features | {name: float(arcs[chain.path].sum()) for name, arcs in along.items()}


def arc_features(lattice: Lattice, matched: Matched) -> dict[str, np.ndarray]:
    return {
        "first_pass_weight": lattice.acoustic,
        "average_weight": matched.average,
        "extra_word_cost": lattice.word != NONE,
        "extra_silence_cost": lattice.unit == SILENCE,
    }


def rescore(first: FirstPass, second: Rescoring, best: Hypothesis, matched: Matched) -> Hypothesis:
    chain = second.chain_over(first, best.lattice, matched, np.arange(len(best.costs)))
    costs = second.arc_costs(first, best.lattice, matched) + second.template_weight * matched.best
    templates = matched.choices.table[chain.chosen]
    return best._replace(costs=costs, path=chain.path, chain=templates, matched=matched)


def match_templates(
    model: Model,
    first: FirstPass,
    matching: Matching,
    temperature: float,
    observed: Observations,
    hypothesis: Hypothesis,
) -> Matched:
    lattice, costs = hypothesis.lattice, hypothesis.costs
    posteriors = arc_posteriors(lattice, costs, 0.5)
    frames, mask, k = observed.frames, observed.mask, matching.template_neighbours
    near = find_neighbours(model.shards, model.quantiser, frames, k, _PROBES, mask).ids if k else None
    found = match_lattice(model.shards, frames, lattice, posteriors, matching, mask, near)
    sizes = np.diff(found.first)
    span = np.repeat(np.arange(len(sizes)), sizes)
    top = np.arange(len(span)) - found.first[span] < _AVERAGED
    sums = sum_by(span[top], found.cost[top, None].astype(float), len(sizes))[:, 0]
    means = sums / np.clip(sizes, 1, _AVERAGED)
    real = np.append(sizes, 0)[found.span_of] > 0
    spans = found.span_of[real]

    # Silence has no templates, and a phone may have none of its length. The mixtures stand in for DTW
    # there, moved by what DTW usually costs beyond them in this utterance.
    scores = first.with_garbage(observed.likelihoods, model.states)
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
    words = first.language(model).words
    spelling = codes(words[word] if word != NONE else None for word in lattice.word)
    cost = np.concatenate([found.cost, best[~real]]) / temperature
    choices = Choices(low, high, cost, np.concatenate([found.table, blanks]), spelling)
    return Matched(choices, best / temperature, average / temperature)
