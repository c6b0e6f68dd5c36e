"""The second pass: the best chain of templates through any scorer's lattice."""

from dataclasses import dataclass, replace

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.first_pass import FirstPass
from soundalike.hmm.hypothesis import LatticePath, Matched
from soundalike.hmm.scorers.base import TEMPERATURE
from soundalike.hmm.templates.chains import Chain, JoinCosts, best_chain, count_joins
from soundalike.hmm.templates.matching import Matching
from soundalike.settings import setting

COLUMN = "column."  # before a column's name: the setting for the cost of a change in it


@dataclass(frozen=True)
class Rescoring:
    matching: Matching = Matching()
    temperature: float = TEMPERATURE()
    first_pass_weight: float = setting(1.0, "Of the first pass's score")
    template_weight: float = setting(0.0, "Of the chain's DTW cost")
    average_weight: float = setting(0.0, "Of the mean cost of each arc's five best templates")
    whole_word_weight: float = setting(0.0, "Of how much worse a word's own templates fit than its phones'")
    length_weight: float = setting(0.0, "Of how unlike its templates' lengths each phone's is")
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
        columns = tuple(name for name, _ in self.columns)
        return replace(self.matching, columns=columns, words=self.whole_word_weight > 0)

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
        "whole_word_weight": matched.word,
        "length_weight": matched.length,
        "extra_word_cost": lattice.word != NONE,
        "extra_silence_cost": lattice.unit == SILENCE,
    }


def rescore(first: FirstPass, second: Rescoring, best: LatticePath, matched: Matched) -> LatticePath:
    chain = second.chain_over(first, best.lattice, matched, np.arange(len(best.costs)))
    costs = second.arc_costs(first, best.lattice, matched) + second.template_weight * matched.best
    templates = matched.choices.table[chain.chosen]
    return best._replace(costs=costs, path=chain.path, chain=templates, matched=matched)
