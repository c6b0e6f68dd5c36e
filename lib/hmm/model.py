"""A store as recognition uses it: the acoustic model, the words, and the graphs that are searched."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soundalike.engine import taught_text
from soundalike.hmm.acoustics.mlp import Mlp
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode import durations
from soundalike.hmm.decode.first_pass import HmmDecoder, build_tables
from soundalike.hmm.decode.graph_cache import cached_tables
from soundalike.hmm.features.denoise import NOISE, REFINER, SPECTRA, Denoiser, Denoising
from soundalike.hmm.features.spectral import Spectral
from soundalike.hmm.language.grammar import compile_grammar
from soundalike.hmm.language.model import LanguageModel
from soundalike.hmm.language.new_words import with_letters
from soundalike.hmm.language.pronounce import Pronunciations
from soundalike.hmm.scorers.acoustic_model import AcousticModel, per_model
from soundalike.hmm.training.vocabulary import speakable
from soundalike.rescoring.edits import Phrases
from soundalike.retrieval.labels import Labelling, count_runs
from soundalike.retrieval.usage import fit_truecaser
from soundalike.sparse.noise import Spectra, noise_windows
from soundalike.text.lexicon import Lexicon
from soundalike.text.orthography import Orthography
from soundalike.text.truecasing import Truecaser

TAUGHT_LEXICON = "taught_lexicon"  # the part that says how taught phrases are said
_CACHED_WORDS = 10_000  # a smaller graph is built in a moment
_WEIGHT_PER_SECOND = 20.0  # the shorter frames are, the more each repeats its neighbours' evidence


class Grammar(NamedTuple):
    """What a run recognises in place of the store's own words."""

    text: str  # JSGF
    orthography: Orthography
    lexicon: bytes


class Model(AcousticModel):
    @property
    @per_model
    def lexicon(self) -> Lexicon:
        return Lexicon.from_bytes(self.parts.data("lexicon"))

    def pronunciations(self, words: Sequence[str]) -> Mapping[str, Pronunciations]:
        """Of those of the words that can be said with the store's units, whether or not it knows them."""
        found = {word: self.lexicon.pronunciations.get(word) or self._guess(word) for word in words}
        return {word: ways for word, ways in found.items() if ways}

    @property
    @per_model
    def _guess(self) -> Callable[[str], Pronunciations]:
        parts, units = self.parts, self.states.units
        given = Lexicon.from_bytes(bytes(parts.data("given_lexicon"))) if parts.has("given_lexicon") else None
        return lru_cache(1 << 14)(
            lambda word: speakable([word], given, parts.orthography, units).pronunciations.get(word, ())
        )

    @property
    @per_model
    def phrases(self) -> Phrases:
        """Its words, for the look-alikes among them."""
        return Phrases(tuple((word,) for word in self.language(None).words[1:]))

    @property
    @per_model
    def taught(self) -> Phrases:
        return Phrases.of(taught_text(self.parts), self.parts.orthography)

    @property
    @per_model
    def truecaser(self) -> Truecaser:
        """The user's own spellings: ``truecaser.spelling("github")`` is "GitHub". It needs `serving`."""
        return fit_truecaser(self.shards, self.parts.orthography, taught_text(self.parts))

    @per_model
    def language(self, grammar: Grammar | None) -> LanguageModel:
        if grammar:
            return compile_grammar(grammar.text, "", grammar.orthography)
        return LanguageModel.from_arrays(self.parts.arrays("language"))

    @property
    def spells(self) -> bool:
        """Whether its units are letters."""
        return not (self.parts.orthography.english or self.parts.has("given_lexicon") or self.parts.isolated)

    @per_model
    def open_language(self, new_word_cost: float) -> LanguageModel:
        language, known = self.language(None), self.lexicon.pronunciations
        return with_letters(
            language, [known[word][0] for word in language.words if word in known], new_word_cost
        )

    @per_model
    def decoder(
        self, grammar: Grammar | None, labelling: Labelling, garbage: str, new_word_cost: float | None
    ) -> HmmDecoder:
        closed = new_word_cost is None or labelling.words
        language = self.language(grammar) if closed else self.open_language(new_word_cost or 0.0)
        if closed and not (grammar or labelling.parts) and len(language.words) > _CACHED_WORDS:
            name = "-".join([self.parts.checksum("language"), self.parts.checksum("lexicon"), garbage])
            tables = cached_tables(
                self.parts.checksum("states"),
                name,
                lambda: build_tables(self.lexicon.pronunciations, language, self.states, garbage),
            )
            return HmmDecoder({}, language, self.states, garbage, tables)
        if labelling.words:
            lexicon = Lexicon({word: ((word,),) for word in labelling.words})
        else:
            lexicon = Lexicon.from_bytes(grammar.lexicon) if grammar else self.lexicon
        return HmmDecoder(lexicon.pronunciations, language, self.states_under(labelling), garbage)

    @per_model
    def durations(self, labelling: Labelling, percentile: float | None, cost: float) -> durations.Durations:
        states = self.states_under(labelling)
        runs = np.sum(self.shards.map(count_runs, labelling, states.count, durations.LONGEST), axis=0)
        return durations.limits_of(runs, states.phone_part, states.unit_of == SILENCE, percentile, cost)

    @property
    def noise(self) -> np.ndarray:
        """The mel energies of the user's noise, if any."""
        assert isinstance(self.front_end, Spectral)
        none = np.empty((0, self.front_end.bands), np.float32)
        return self.parts.arrays(NOISE)["energies"] if self.parts.has(NOISE) else none

    @per_model
    def denoiser(self, settings: Denoising) -> Denoiser:
        assert isinstance(self.front_end, Spectral)
        noise = None if settings.noise_model == "mask" else noise_windows(self.noise)
        refiner = self.load(REFINER, Mlp) if REFINER in settings.parts else None
        return Denoiser(self.front_end, self.load(SPECTRA, Spectra), noise, refiner)

    def acoustic_scale(self, weight: float) -> float:
        """How much larger a path's costs run under this acoustic weight than under the usual one."""
        return (1 + weight / usual_weight(self.front_end.frame_seconds)) / 2


def usual_weight(frame_seconds: float) -> float:
    return _WEIGHT_PER_SECOND * frame_seconds
