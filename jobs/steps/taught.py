"""Words and phrases that a store is taught without audio: for good, or for one run."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from soundalike.errors import InputError
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.language import kneser_ney
from soundalike.hmm.language.mix import interpolate
from soundalike.hmm.language.pronounce import Pronunciations
from soundalike.hmm.model import TAUGHT_LEXICON, TAUGHT_TEXT, taught_text
from soundalike.jobs.steps.vocabulary import language_part, lexicon_part, pronounced, taught_phrases
from soundalike.rescoring.edits import Phrases
from soundalike.storage.files import arrays_bytes
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon, Pronunciation
from soundalike.text.orthography import Orthography
from soundalike.text.spoken import counterparts
from soundalike.text.word_list import Phrase, WordList, as_units, read_word_list, seems_phones
from soundalike.text.written import written_forms

_SHARE = 0.1  # of the language model, for a list that is favoured in one run


def read_for(store: Store, words: WordList) -> list[Phrase]:
    if store.isolated:
        raise InputError("a store of isolated words needs a recording of each word, so it takes no list")
    return read_word_list(words, _units(store))


def phrases_of(texts: Sequence[str], orthography: Orthography) -> Phrases:
    spoken = {tuple(words): text for text in texts if (words := orthography.words(text))}
    forms = (tuple(form for form, _ in written_forms(text, words)) for words, text in spoken.items())
    return Phrases(tuple(spoken), tuple(forms))


def teaching(store: Store, listed: Sequence[Phrase]) -> Store:
    """Its parts are held in memory. A word that is given pronunciations loses those that it was taught before."""
    words_of, ways = store.orthography.words, dict[str, Pronunciations]()
    if not (listed := [one for one in listed if words_of(one.written)]):
        raise InputError("the list holds no words")
    usual = pronounced(store, {word for one in listed for word in words_of(one.written)}).pronunciations
    for one in listed:
        for word, way in _given_ways(store, one, usual):
            ways[word] = (*ways.get(word, ()), way)
        for word in set(words_of(one.written)) - usual.keys() - ways.keys():
            raise InputError(
                f"{one.where}: {word!r} cannot be said with this store's units; give its pronunciation after a tab"
            )
    texts = {tuple(words_of(text)): text for text in (*taught_text(store), *(one.written for one in listed))}
    own = lexicon_part(store, TAUGHT_LEXICON)
    return _with_taught(store, {*taught_phrases(store), *texts}, texts.values(), {**own, **ways}, ways)


def without_taught(store: Store, texts: Collection[str]) -> Store:
    """Each goes with the longer phrases that hold it."""
    words_of, phrases = store.orthography.words, set(taught_phrases(store))
    doomed = set[tuple[str, ...]]()
    for text in sorted(texts):
        inner = f" {' '.join(words_of(text))} "
        if not (own := {phrase for phrase in phrases if inner in f" {' '.join(phrase)} "}):
            raise InputError(
                f"the store was not taught {text!r}; a word of its recordings goes when they are forgotten"
            )
        doomed |= own
    left = [text for text in taught_text(store) if tuple(words_of(text)) not in doomed]
    said, ways = set().union(*phrases - doomed), lexicon_part(store, TAUGHT_LEXICON)
    kept = {word: own for word, own in ways.items() if word in said}
    return _with_taught(store, phrases - doomed, left, kept, ways.keys() - said)


def favouring(store: Store, listed: Sequence[Phrase]) -> Store:
    """For one run: the store on disk does not change."""
    store, own = teaching(store, listed), language_part(store, "language")
    assert own is not None
    phrases = phrases_of([one.written for one in listed], store.orthography).phrases
    language = interpolate([own, kneser_ney.train(phrases)], [1 - _SHARE, _SHARE])
    lexicon = pronounced(store, language.words[1:])
    return store.holding({"language": arrays_bytes(language.to_arrays()), "lexicon": lexicon.to_bytes()})


def _with_taught(
    store: Store,
    phrases: Collection[tuple[str, ...]],
    texts: Collection[str],
    ways: Mapping[str, Pronunciations],
    changed: Collection[str],
) -> Store:
    """The ``changed`` words leave the lexicon, so that they are pronounced afresh."""
    parts = {
        "taught": "\n".join(map(" ".join, sorted(phrases))).encode(),
        TAUGHT_TEXT: "\n".join(sorted(texts)).encode(errors="replace"),
        TAUGHT_LEXICON: Lexicon(ways).to_bytes() if ways else b"",
    }
    if changed:
        known = lexicon_part(store, "lexicon")
        parts["lexicon"] = Lexicon({word: known[word] for word in known if word not in changed}).to_bytes()
    empty = {name: None for name, data in parts.items() if not data}
    return store.holding({name: data for name, data in parts.items() if data}).changed(parts=empty)


def _given_ways(
    store: Store, phrase: Phrase, usual: Mapping[str, Pronunciations]
) -> Iterator[tuple[str, Pronunciation]]:
    """A phrase's units are shared among its words as their usual ones suggest."""
    words = store.orthography.words(phrase.written)
    expected = [(unit, n) for n, word in enumerate(words) for unit in usual.get(word, [[""]])[0]]
    for given in phrase.pronunciations:
        units = _as_units(store, given, phrase.where)
        owners = [expected[n][1] for n in counterparts(units, [unit for unit, _ in expected])]
        if len(set(owners)) < len(words):
            raise InputError(
                f"{phrase.where}: {given!r} cannot be shared among its {len(words)} words; list them one by one"
            )
        for n, word in enumerate(words):
            yield word, tuple(unit for unit, owner in zip(units, owners, strict=True) if owner == n)


def _as_units(store: Store, given: str, where: str) -> Pronunciation:
    """It is the store's units, or ordinary words that sound like the phrase."""
    if seems_phones(given, units := _units(store)):
        if found := as_units(given, units):
            return found
        wrong = next(unit for unit in given.split() if not as_units(unit, units))
        raise InputError(f"{where}: {wrong!r} is not one of this store's units: {' '.join(sorted(units))}")
    known = pronounced(store, words := store.orthography.words(given)).pronunciations
    if not words or set(words) - known.keys():
        raise InputError(f"{where}: {given!r} cannot be said with this store's units")
    return tuple(unit for word in words for unit in known[word][0])


def _units(store: Store) -> Sequence[str]:
    return States.from_arrays(store.arrays("states")).units[1:]
