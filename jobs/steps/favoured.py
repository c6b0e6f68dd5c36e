"""A list of words and phrases to favour for one run. The store on disk does not change."""

from collections.abc import Sequence

from soundalike.errors import InputError
from soundalike.jobs.steps.vocabulary import language_part, pronounced
from soundalike.language import kneser_ney
from soundalike.language.mix import interpolate
from soundalike.language.orthography import Orthography
from soundalike.language.word_list import Phrase
from soundalike.language.written import written_forms
from soundalike.recognition.edits import Phrases
from soundalike.storage.files import arrays_bytes
from soundalike.storage.store import Store

_SHARE = 0.1  # of the language model


def phrases_of(listed: Sequence[Phrase], orthography: Orthography) -> Phrases:
    spoken = {tuple(words): one.written for one in listed if (words := orthography.words(one.written))}
    forms = (tuple(form for form, _ in written_forms(text, words)) for words, text in spoken.items())
    return Phrases(tuple(spoken), tuple(forms))


def favouring(store: Store, listed: Sequence[Phrase]) -> Store:
    if store.isolated:
        raise InputError("a store of isolated words needs a recording of each word, so it takes no list")
    own, phrases = language_part(store, "language"), phrases_of(listed, store.orthography).phrases
    if own is None or not phrases:
        return store
    language = interpolate([own, kneser_ney.train(phrases)], [1 - _SHARE, _SHARE])
    lexicon = pronounced(store, language.words[1:])
    return store.holding({"language": arrays_bytes(language.to_arrays()), "lexicon": lexicon.to_bytes()})
