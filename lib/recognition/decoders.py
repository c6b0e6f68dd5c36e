"""What a search runs over under a method's settings: the words, their units, and limits on durations."""

import numpy as np

from soundalike.acoustics.states import SILENCE, States
from soundalike.decode import durations
from soundalike.decode.first_pass import Decoder
from soundalike.language.grammar import compile_grammar
from soundalike.language.lexicon import Lexicon
from soundalike.language.model import LanguageModel
from soundalike.recognition.hearing import Recogniser
from soundalike.recognition.model import Model
from soundalike.recognition.settings import Grammar, Settings
from soundalike.search.labels import Labelling, count_runs


def language_of(model: Model, settings: Settings) -> LanguageModel:
    return model.memo(_language, model, settings.grammar)


def labelling_of(model: Model, settings: Settings) -> Labelling:
    """One-pass DTW needs no more than the units, since its templates bring their own contexts."""
    parts = 1 if settings.one_pass else settings.word_states
    whole_words = settings.word_templates if settings.one_pass else parts
    return Labelling(parts, language_of(model, settings).words[1:] if whole_words else ())


def states_of(model: Model, labelling: Labelling) -> States:
    return model.memo(_states, model, labelling)


def decoder_of(model: Model, settings: Settings) -> Decoder:
    return model.memo(_decoder, model, settings.grammar, labelling_of(model, settings), settings.garbage)


def durations_of(recogniser: Recogniser, s: Settings) -> durations.Durations:
    if s.durations == "off":
        return durations.UNLIMITED
    model, percentile = recogniser.model, s.duration_percentile if s.durations == "percentile" else None
    return model.memo(_durations, recogniser, labelling_of(model, s), percentile, s.duration_cost)


def _language(model: Model, grammar: Grammar) -> LanguageModel:
    return compile_grammar(grammar.text, "", english=grammar.english) if grammar.text else model.language


def _states(model: Model, labelling: Labelling) -> States:
    if not labelling.parts:
        return model.states
    return States.untied(labelling.words or model.states.units[1:], labelling.parts, most_contexts=2)


def _decoder(model: Model, grammar: Grammar, labelling: Labelling, garbage: str) -> Decoder:
    if labelling.words:
        lexicon = Lexicon({word: ((word,),) for word in labelling.words})
    else:
        lexicon = Lexicon.from_bytes(grammar.lexicon) if grammar.text else model.lexicon
    return Decoder(
        lexicon.pronunciations, model.memo(_language, model, grammar), states_of(model, labelling), garbage
    )


def _durations(
    recogniser: Recogniser, labelling: Labelling, percentile: float | None, cost: float
) -> durations.Durations:
    states = states_of(recogniser.model, labelling)
    runs = np.sum(recogniser.shards.map(count_runs, labelling, states.count, durations.LONGEST), axis=0)
    return durations.limits_of(runs, states.phone_part, states.unit_of == SILENCE, percentile, cost)
