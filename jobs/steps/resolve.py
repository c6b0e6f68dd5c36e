"""From a method's name and the user's changes to the HMM's settings for one run, or to the cause of a refusal."""

from dataclasses import replace

from soundalike.errors import InputError, unknown
from soundalike.files.locations import absolute
from soundalike.files.text import read_text
from soundalike.hmm import methods
from soundalike.hmm.config import Config
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.spectral import Spectral
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.language.grammar import compile_grammar
from soundalike.hmm.model import Grammar, Model
from soundalike.hmm.scorers.acoustic_model import POSTERIORS
from soundalike.jobs.steps.choose import MethodRequest
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.storage.store import Store


def resolve(store: Store, request: MethodRequest) -> Config:
    store.check_transcribed()
    known = methods.ISOLATED if store.isolated else methods.CONTINUOUS
    if request.method not in known:
        raise InputError(unknown("method", request.method, known))
    config = config_of(store, request.method).changed(request.changes or {})
    _check_isolated(config, request.grammar) if store.isolated else _check_continuous(store, config)
    if config.values["solver"] == "kl" and not store.has(POSTERIORS):
        raise InputError("solver=kl needs a store of posteriors: build it with --front-end posterior")
    if config.denoising.parts:
        check_noise_model(front_end_of(store))
    grammar = None if request.grammar is None else _grammar(store, absolute(request.grammar))
    return replace(config, first_pass=replace(config.first_pass, grammar=grammar))


def config_of(store: Store, method: str) -> Config:
    """A method that the store has not tuned yet has its starting values."""
    if method in store.manifest.methods:
        return Config.from_dict(store.manifest.methods[method])
    return methods.untuned(
        method,
        lambda name: config_of(store, name),
        front_end_of(store).frame_seconds,
        store.given.cost_columns,
    )


def check_noise_model(front_end: object) -> Spectral:
    if not isinstance(front_end, Spectral):
        raise InputError("the noise model works on spectra: build with --front-end mfcc, plp or fbank")
    return front_end


def _check_isolated(config: Config, grammar: Location | None) -> None:
    if not config.whole_words.on:
        raise InputError("a store of isolated words needs dtw_weight or code_weight above 0")
    if config.values["solver"] == "nearest":
        raise InputError("word posteriors need a sparse code, so solver cannot be nearest")
    if grammar is not None or any(
        config.values[name] != "off" for name in ("durations", "garbage", "noise_model", "letters", "decoder")
    ):
        raise InputError(
            "a store of isolated words has no decoder, so no grammar, durations, garbage, noise model or letters"
        )


def _check_continuous(store: Store, config: Config) -> None:
    alone, word_states, most = config.template_search, config.values["word_states"], methods.SMALL_VOCABULARY
    if (alone.word_templates or word_states) and store.fitted.words > most:
        raise InputError(f"word templates and word states are for vocabularies of up to {most} words")
    for name in dict(config.rescoring.columns).keys() - set(store.fitted.columns):
        raise InputError(unknown("column", name, store.fitted.columns))
    if config.whole_words.on:
        raise InputError("dtw_weight and code_weight are for a store that was built with --isolated")
    if config.combination.letters == "on" and not front_end_of(store).letters:
        raise InputError("letters=on needs a front end that spells, such as wav2vec2")
    if config.combination.decoder == "on" and not isinstance(front_end_of(store), WhisperFrontEnd):
        raise InputError(
            "decoder=on needs a store that was built with Whisper's decoder: build it again with whisper"
        )
    if config.first_pass.new_words == "on" and not Model(store).spells:
        raise InputError(
            "new_words needs a store whose units are letters: one with no lexicon, and not in English"
        )
    if not (config.weights or alone.one_pass):
        raise InputError("at least one scorer needs a weight above 0")
    if word_states and (config.rescoring.on or [scorer.name for scorer in config.active] != ["sparse"]):
        raise InputError(
            "word_states is for the method sparse alone, with no other scorer and no second pass"
        )


def _grammar(store: Store, location: str) -> Grammar:
    text = read_text(location)
    words = compile_grammar(text, location, store.orthography).words[1:]
    lexicon = pronounced(store, words)
    if missing := [word for word in words if word not in lexicon.pronunciations]:
        raise InputError(f"{location}: {', '.join(missing[:10])} cannot be said with this store's units")
    return Grammar(text, store.orthography, lexicon.to_bytes())
