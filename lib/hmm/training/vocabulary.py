"""Make a recogniser's vocabulary and language model from a corpus's text and whatever else the user gave."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from soundalike.hmm.language import kneser_ney
from soundalike.hmm.language.arpa import read_arpa
from soundalike.hmm.language.mix import best_weights, interpolate
from soundalike.hmm.language.model import LanguageModel
from soundalike.hmm.language.pronounce import pronounce
from soundalike.text.lexicon import Lexicon, cmudict
from soundalike.text.normalisation import read_sentences
from soundalike.text.orthography import Orthography

Sentences = Sequence[Sequence[str]]
_MOST_WORDS = 100_000
_LARGE_TEXT = 1_000_000  # words; beyond it, what is seen once is mostly noise
# Of the corpus's own text in a mix: no word of the user's model gets less than half as likely.
_MOST_SHARE = 0.5
_TIE_BREAK = 0.001  # only enough to choose between homophones that the user's model holds equally likely


def unit_inventory(texts: Sentences, spoken: Lexicon, given: Lexicon | None, english: bool) -> list[str]:
    """The corpus's units, commonest first, then the others that words added later may need."""
    counts = Counter[str]()
    for word, times in Counter(word for text in texts for word in text).items():
        for way in spoken.pronunciations.get(word, ()):
            counts.update(dict.fromkeys(way, times))
    others = set(given.units if given else ())
    if given.is_arpabet if given else english:
        others |= set(cmudict().units)
    return sorted(counts.keys() | others, key=lambda unit: (-counts[unit], unit))


def speakable(
    words: Iterable[str], given: Lexicon | None, orthography: Orthography, units: Collection[str]
) -> Lexicon:
    """Pronunciations of those of the words that the store has the units for."""
    known = frozenset(units)
    entries = pronounce(words, lexicon=given, orthography=orthography).lexicon.pronunciations
    if given is None and orthography.joined_marks:
        entries = {word: (tuple(_nearest(unit, known) for unit in way),) for word, (way,) in entries.items()}
    usable = {word: tuple(way for way in ways if known.issuperset(way)) for word, ways in entries.items()}
    return Lexicon({word: ways for word, ways in usable.items() if ways})


def _nearest(unit: str, known: Collection[str]) -> str:
    """A letter with marks that the store has never heard on it is said with fewer."""
    apart = unicodedata.normalize("NFD", unit)
    fewer = (unicodedata.normalize("NFC", apart[:length]) for length in range(len(apart), 0, -1))
    return next((one for one in fewer if one in known), unit)


def background_model(
    arpa: str | None, texts: Sequence[str], orthography: Orthography
) -> LanguageModel | None:
    if arpa or not texts:
        return read_arpa(arpa, orthography) if arpa else None
    text = kneser_ney.encode(read_sentences(texts, orthography))
    large = text.counts.sum() > _LARGE_TEXT
    listed = cmudict().pronunciations if orthography.english else ()
    ranked = sorted(zip(-text.counts, text.words, strict=True))
    vocabulary = [word for count, word in ranked if not large or count < -1 or word in listed][:_MOST_WORDS]
    return kneser_ney.train(text, order=4, vocabulary=vocabulary, min_counts=(1, 1, 2, 2) if large else ())


def own_share(background: LanguageModel, seen: Sentences, unseen: Sentences) -> float:
    """The weight of the corpus's own text beside the background, judged on text that it has not seen."""
    if not (seen and unseen):
        return 0.5
    return round(best_weights([background, kneser_ney.train(seen)], unseen)[1], 3)


def unseen_share(texts: Sentences) -> float:
    """Of the words of further text, by Good and Turing: that of the words that were seen once."""
    counts = Counter(word for text in texts for word in text)
    return (sum(times == 1 for times in counts.values()) + 0.1) / (counts.total() + 1)


def language_model(background: LanguageModel | None, texts: Sentences, share: float) -> LanguageModel:
    """The background mixed with ``texts``, which get at least the share that their new words need."""
    if background is None:
        return kneser_ney.train(texts)
    if not (words := [word for text in texts for word in text]):
        return background
    needed = sum(word not in background.ids for word in words) / len(words)
    share = min(max(share, needed, _TIE_BREAK), _MOST_SHARE)
    return interpolate([background, kneser_ney.train(texts)], [1 - share, share])


def with_additions(
    fitted: LanguageModel | None, texts: Sentences, tokens: int, own_share: float
) -> LanguageModel:
    """``fitted`` gives ``own_share`` to a corpus of ``tokens`` words; each added word counts like one of those.

    The additions get at least the share at which their words are as likely as an average one.
    """
    if fitted is None or not texts:
        return fitted or kneser_ney.train(texts)
    added = kneser_ney.train(texts)
    count = own_share * sum(map(len, texts))
    share = max(count / max(count + tokens, 1), len(added.words) / (len(added.words) + len(fitted.words)))
    share = share if own_share == 1 else min(share, _MOST_SHARE)
    return interpolate([fitted, added], [1 - share, share])
