"""The first pass's settings, and the search under them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustic_scores import mix
from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.decode.durations import UNLIMITED, Durations
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.garbage import with_garbage
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice, best_path
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.language.model import LanguageModel
from soundalike.hmm.model import Grammar, Model
from soundalike.hmm.scorers.base import Scores
from soundalike.retrieval.labels import Labelling
from soundalike.settings import choice, setting

_WIDEST = 12.0  # the narrowest of the usual beams


@dataclass(frozen=True)
class FirstPass:
    grammar: Grammar | None = None
    durations: str = choice(("off", "2sd", "percentile"), "Limits on how long a state lasts")
    duration_percentile: float = setting(5.0, "Cut from each end of the stored lengths", 0, 49)
    duration_cost: float = setting(1.0, "For each frame too few or too many")
    garbage: str = choice(("off", "ends", "between"), "Where a garbage word may take coughs and clicks")
    garbage_rank: int = setting(20, "A lower rank takes more noise, and more words with it", 1)
    word_cost: float = setting(0.0, "For each word; higher gives fewer insertions", -1e6)
    silence_cost: float = setting(0.0, "For each pause", -1e6)
    new_words: str = choice(
        ("off", "on"), "Spell words that the store does not know, if its units are letters"
    )
    new_word_cost: float = setting(1.0, "For each of those, beyond its letters", -1e6)
    beam: float = setting(13.0, "Wider loses the best path less often, slower", 1e-3)
    most_tokens: int = setting(2500, "Bounds the time spent on one frame", 1, 2_000_000)
    exit_share: float = setting(1.0, "Of the beam, for leaving a phone at two frames in three", 0, 1)
    lattice_beam: float = setting(8.0, "Wider leaves more alternatives to the second pass", 0, 50)

    @property
    def spells(self) -> bool:
        return self.new_words == "on" and not self.grammar

    def language(self, model: Model) -> LanguageModel:
        return model.open_language(self.new_word_cost) if self.spells else model.language(self.grammar)

    def decoder(self, model: Model, labelling: Labelling) -> HmmDecoder:
        return model.decoder(
            self.grammar, labelling, self.garbage, self.new_word_cost if self.spells else None
        )

    def limits(self, model: Model, labelling: Labelling) -> Durations:
        percentile = self.duration_percentile if self.durations == "percentile" else None
        limited = self.durations != "off"
        return model.durations(labelling, percentile, self.duration_cost) if limited else UNLIMITED

    def search_settings(self, model: Model, labelling: Labelling, weight: float) -> SearchSettings:
        scale = max(1.0, model.acoustic_scale(weight))
        beams = self.beam * scale, self.most_tokens, self.lattice_beam * scale
        limits = self.limits(model, labelling)
        return SearchSettings(
            *beams, self.word_cost, self.silence_cost, limits, self.exit_share, _WIDEST * scale
        )

    def with_garbage(self, scores: np.ndarray, states: States) -> np.ndarray:
        """States' scores with every column that the lattice's arcs may name."""
        return scores if self.garbage == "off" else with_garbage(scores, states, self.garbage_rank)

    def graph_costs(self, lattice: Lattice) -> np.ndarray:
        """Each arc's costs apart from how it sounds."""
        penalties = self.word_cost * (lattice.word != NONE) + self.silence_cost * (lattice.unit == SILENCE)
        return lattice.language + penalties


def first_pass(
    model: Model,
    settings: FirstPass,
    labelling: Labelling,
    weights: Sequence[float],
    scores: Sequence[Scores],
) -> LatticePath:
    decoder = settings.decoder(model, labelling)
    matrix = settings.with_garbage(mix(weights, scores), decoder.states)
    lattice = decoder.decode(matrix, settings.search_settings(model, labelling, sum(weights)))
    costs = lattice.acoustic + settings.graph_costs(lattice)
    return LatticePath(lattice, costs, best_path(lattice, costs), scores)
