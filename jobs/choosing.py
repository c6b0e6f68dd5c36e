"""From a method's name and the user's changes to the settings of one run, or to the cause of a refusal."""

from collections.abc import Mapping
from dataclasses import replace

from soundalike.audio.read import probe_audio, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.features.spectral import Spectral
from soundalike.files.locations import absolute
from soundalike.files.text import read_text
from soundalike.jobs.intake import Location, warn
from soundalike.jobs.words import pronounced
from soundalike.language.grammar import compile_grammar
from soundalike.recognition import methods
from soundalike.recognition.model import POSTERIORS
from soundalike.recognition.scorers import weights_of
from soundalike.recognition.settings import Grammar, Mixing, Settings
from soundalike.storage.store import Store

Changes = Mapping[str, object] | None


def settings_for(
    store: Store, method: str, changes: Changes, grammar: Location | None = None, mixing: Mixing | None = None
) -> Settings:
    """A method that the store has not tuned yet has its starting values."""
    known = methods.ISOLATED if store.isolated else methods.CONTINUOUS
    if method not in known:
        raise InputError(unknown("method", method, known))
    settings = _own_settings(store, method).changed(changes or {})
    _check_isolated(settings, grammar) if store.isolated else _check_continuous(store, settings)
    if settings.solver == "kl" and not store.has(POSTERIORS):
        raise InputError("solver=kl needs a store of posteriors: build it with --front-end posterior")
    if settings.noise_model != "off":
        check_noise_model(store.front_end)
    if grammar is not None:
        settings = replace(settings, grammar=_grammar(store, absolute(grammar)))
    return replace(settings, mixing=mixing or Mixing())


def check_noise_model(front_end: object) -> Spectral:
    if not isinstance(front_end, Spectral):
        raise InputError("the noise model works on spectra: build with --front-end mfcc, plp or fbank")
    return front_end


def mixing_of(noise: Location | None, snr: float | None, seed: int) -> Mixing:
    if noise is None and snr is None:
        return Mixing()
    if noise is None or snr is None:
        raise InputError("to mix in noise, give both the noise and the SNR")
    if not -100 <= snr <= 200 or seed < 0:
        raise InputError(f"the SNR must be from -100 to 200 dB and the seed at least 0, not {snr} and {seed}")
    recording = Utterance("", absolute(noise))
    if not read_audio(recording, warn).std():
        raise InputError(f"{recording.audio}: it is silent, so it cannot be mixed in at an SNR")
    return Mixing(recording.audio, probe_audio(recording).checksum, float(snr), seed)


def _own_settings(store: Store, method: str) -> Settings:
    if method in store.manifest.methods:
        return Settings.from_dict(store.manifest.methods[method])
    return methods.untuned(
        method,
        lambda name: _own_settings(store, name),
        store.front_end.frame_seconds,
        store.manifest.fitted["cost_columns"],
    )


def _check_isolated(settings: Settings, grammar: Location | None) -> None:
    if not (settings.dtw_weight or settings.code_weight):
        raise InputError("a store of isolated words needs dtw_weight or code_weight above 0")
    if settings.solver == "nearest":
        raise InputError("word posteriors need a sparse code, so solver cannot be nearest")
    if grammar is not None or {
        settings.durations,
        settings.garbage,
        settings.noise_model,
        settings.letters,
    } != {"off"}:
        raise InputError(
            "a store of isolated words has no decoder, so no grammar, durations, garbage, noise model or letters"
        )


def _check_continuous(store: Store, settings: Settings) -> None:
    fitted = store.manifest.fitted
    if (settings.word_templates or settings.word_states) and fitted["words"] > methods.SMALL_VOCABULARY:
        raise InputError(
            f"word templates and word states are for vocabularies of up to {methods.SMALL_VOCABULARY} words"
        )
    for name in dict(settings.columns).keys() - set(fitted["columns"]):
        raise InputError(unknown("column", name, fitted["columns"]))
    if settings.dtw_weight or settings.code_weight:
        raise InputError("dtw_weight and code_weight are for a store that was built with --isolated")
    if settings.letters == "on" and not store.front_end.letters:
        raise InputError("letters=on needs a front end that spells, such as the default one")
    if not (weights_of(settings) or settings.one_pass):
        raise InputError("at least one scorer needs a weight above 0")
    if settings.word_states and (settings.templates or list(weights_of(settings)) != ["sparse_weight"]):
        raise InputError(
            "word_states is for the method sparse alone, with no other scorer and no second pass"
        )


def _grammar(store: Store, location: str) -> Grammar:
    text, english = read_text(location), store.manifest.english
    words = compile_grammar(text, location, english=english).words[1:]
    lexicon = pronounced(store, words)
    if missing := [word for word in words if word not in lexicon.pronunciations]:
        raise InputError(f"{location}: {', '.join(missing[:10])} cannot be said with this store's units")
    return Grammar(text, english, lexicon.to_bytes())
