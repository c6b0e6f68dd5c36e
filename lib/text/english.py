"""Tells English, however full of jargon, names and codes, from other languages."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files

from soundalike.text.lexicon import cmudict
from soundalike.text.spelling import without_accents


def looks_english(utterances: Sequence[Sequence[str]]) -> bool:
    """Weigh the evidence, strongest first: script, everyday words, dictionary words, spelling.

    CMUdict alone cannot tell: it lists so many names that it knows half of a Spanish text.
    """
    counts = Counter(word for words in utterances for word in words if not any(map(str.isdigit, word)))
    if not counts:
        return True

    def share(holds: Callable[[str], bool], shortest: int = 1) -> float:
        long_enough = {word: count for word, count in counts.items() if len(word) >= shortest}
        held = sum(count for word, count in long_enough.items() if holds(word))
        return held / sum(long_enough.values()) if long_enough else 1.0

    if share(lambda word: not without_accents(word).isascii()) > 0.3:
        return False
    if max(map(len, counts)) == 1:
        return share(str.isascii) > 0.9
    everyday = {language: share(words.__contains__) for language, words in _markers().items()}
    english = everyday.pop("english")
    accented = share(lambda word: not word.isascii() and not _is_listed(word))
    if max(*everyday.values(), accented / 2) > max(english, 0.08):
        return False
    if english >= 0.12 or share(_is_listed, shortest=4) >= 0.5:
        return True
    # Few words are known. Sentences of them are another language; a list of terms may be jargon.
    if counts.total() >= 4 * len(utterances) and english < 0.04:
        return False
    return share(lambda word: _trigrams(word) <= _english_trigrams(), shortest=4) >= 0.7


def _is_listed(word: str) -> bool:
    return without_accents(word) in cmudict().pronunciations


@cache
def _markers() -> dict[str, frozenset[str]]:
    text = (files("soundalike.text") / "data" / "markers.txt").read_text("utf-8")
    rows = [line.split() for line in text.splitlines() if not line.startswith("#")]
    return {language: frozenset(words) for language, *words in rows}


def _trigrams(word: str) -> set[str]:
    padded = f" {word} "
    return {padded[start : start + 3] for start in range(len(word))}


@cache
def _english_trigrams() -> frozenset[str]:
    return frozenset(trigram for word in cmudict().pronunciations for trigram in _trigrams(word))
