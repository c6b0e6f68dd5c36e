"""Words and phrases that a store is taught without audio: for good, or for one run."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from soundalike.engine import TAUGHT_TEXT, taught_text
from soundalike.errors import InputError
from soundalike.hmm.language import kneser_ney
from soundalike.hmm.language.mix import interpolate
from soundalike.hmm.language.pronounce import Pronunciations
from soundalike.hmm.model import TAUGHT_LEXICON
from soundalike.jobs.steps.vocabulary import (
    language_part,
    lexicon_part,
    pronounced,
    speech_units,
    taught_phrases,
)
from soundalike.storage.files import arrays_bytes
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon, Pronunciation
from soundalike.text.orthography import Orthography
from soundalike.text.spoken import counterparts
from soundalike.text.word_list import Phrase, WordList, as_units, read_word_list, seems_phones

_SHARE = 0.1  # of the language model, for a list that is favoured in one run


def read_for(store: Store, words: WordList) -> list[Phrase]:
    if store.isolated:
        raise InputError("a store of isolated words needs a recording of each word, so it takes no list")
    return read_word_list(words, speech_units(store))


def teaching(store: Store, listed: Sequence[Phrase]) -> Store:
    """The store with these phrases, held in memory. A given pronunciation replaces those that were taught before."""
    words_of, units = store.orthography.words, speech_units(store)
    spoken = {phrase: tuple(said) for phrase in listed if (said := words_of(phrase.written))}
    if not spoken:
        raise InputError("the list holds no words")
    respellings = [one for phrase in spoken for one in phrase.pronunciations if not seems_phones(one, units)]
    needed = set[str]().union(*spoken.values(), *map(words_of, respellings))
    usual, given = pronounced(store, needed).pronunciations, dict[str, Pronunciations]()
    for phrase, words in spoken.items():
        for text in phrase.pronunciations:
            pronunciation = _as_units(text, phrase.where, store.orthography, units, usual)
            if not (shares := list(_shared_among(words, pronunciation, usual))):
                raise InputError(
                    f"{phrase.where}: {text!r} cannot be shared among its {len(words)} words; list them one by one"
                )
            for word, own in zip(words, shares, strict=True):
                given[word] = (*given.get(word, ()), own)
        for word in words:
            if word not in usual and word not in given:
                raise InputError(
                    f"{phrase.where}: {word!r} cannot be said with this store's units; "
                    "give its pronunciation after a tab"
                )
    texts = {tuple(words_of(text)): text for text in taught_text(store)}
    texts |= {words: phrase.written for phrase, words in spoken.items()}
    pronunciations = {**lexicon_part(store, TAUGHT_LEXICON), **given}
    return _with_taught(store, {*taught_phrases(store), *texts}, texts.values(), pronunciations, given)


def without_taught(store: Store, texts: Collection[str]) -> Store:
    """Each text goes with the longer phrases that hold it."""
    words_of, phrases = store.orthography.words, set(taught_phrases(store))
    holding = defaultdict[str, list[tuple[str, ...]]](list)
    for phrase in phrases:
        for word in phrase:
            holding[word].append(phrase)
    for text in sorted(texts):
        words = words_of(text) or [""]
        found = {one for one in holding[words[0]] if f" {' '.join(words)} " in f" {' '.join(one)} "}
        if not found:
            raise InputError(
                f"the store was not taught {text!r}; a word of its recordings goes when they are forgotten"
            )
        phrases -= found
    written = [text for text in taught_text(store) if tuple(words_of(text)) in phrases]
    left, given = set[str]().union(*phrases), lexicon_part(store, TAUGHT_LEXICON)
    kept = {word: own for word, own in given.items() if word in left}
    return _with_taught(store, phrases, written, kept, given.keys() - left)


def taught_words(store: Store) -> dict[str, str]:
    """Each taught word or phrase as the user wrote it, and its first pronunciation."""
    written = {tuple(store.orthography.words(text)): text for text in taught_text(store)}
    known, found = lexicon_part(store, "lexicon"), {}
    for phrase in taught_phrases(store):
        units = (unit for word in phrase if word in known for unit in known[word][0])
        found[written.get(phrase, " ".join(phrase))] = " ".join(units)
    return found


def favouring(store: Store, listed: Sequence[Phrase]) -> Store:
    """The store with these phrases made likelier, for one run. Nothing on disk changes."""
    store, own = teaching(store, listed), language_part(store, "language")
    assert own is not None
    phrases = dict.fromkeys(tuple(store.orthography.words(one.written)) for one in listed)
    language = interpolate([own, kneser_ney.train(list(filter(None, phrases)))], [1 - _SHARE, _SHARE])
    lexicon = pronounced(store, language.words[1:])
    return store.holding({"language": arrays_bytes(language.to_arrays()), "lexicon": lexicon.to_bytes()})


def _with_taught(
    store: Store,
    phrases: Collection[tuple[str, ...]],
    texts: Collection[str],
    pronunciations: Mapping[str, Pronunciations],
    changed: Collection[str],
) -> Store:
    """The ``changed`` words leave the lexicon, so that they are pronounced afresh."""
    parts = {
        "taught": "\n".join(map(" ".join, sorted(phrases))).encode(),
        TAUGHT_TEXT: "\n".join(sorted(texts)).encode(errors="replace"),
        TAUGHT_LEXICON: Lexicon(pronunciations).to_bytes() if pronunciations else b"",
    }
    if changed:
        known = lexicon_part(store, "lexicon")
        parts["lexicon"] = Lexicon({word: known[word] for word in known if word not in changed}).to_bytes()
    empty = {name: None for name, data in parts.items() if not data}
    return store.holding({name: data for name, data in parts.items() if data}).changed(parts=empty)


def _shared_among(
    words: Sequence[str], units: Pronunciation, usual: Mapping[str, Pronunciations]
) -> Iterator[Pronunciation]:
    """Split a phrase's units by aligning them with its words' usual ones. Nothing, if a word would get none."""
    expected = [(unit, n) for n, word in enumerate(words) for unit in usual.get(word, [[""]])[0]]
    owners = [expected[n][1] for n in counterparts(units, [unit for unit, _ in expected])]
    if len(set(owners)) == len(words):
        for n in range(len(words)):
            yield tuple(unit for unit, owner in zip(units, owners, strict=True) if owner == n)


def _as_units(
    text: str,
    where: str,
    orthography: Orthography,
    units: Collection[str],
    usual: Mapping[str, Pronunciations],
) -> Pronunciation:
    """A pronunciation is given as the store's units, or as ordinary words that sound like the phrase."""
    if seems_phones(text, units):
        if found := as_units(text, units):
            return found
        wrong = next(unit for unit in text.split() if not as_units(unit, units))
        raise InputError(f"{where}: {wrong!r} is not one of this store's units: {' '.join(sorted(units))}")
    words = orthography.words(text)
    if not (words and all(word in usual for word in words)):
        raise InputError(f"{where}: {text!r} cannot be said with this store's units")
    return tuple(unit for word in words for unit in usual[word][0])
