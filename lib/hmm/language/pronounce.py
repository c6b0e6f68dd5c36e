"""Finds a pronunciation for every word that a recogniser needs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, product

from soundalike.text.lexicon import Lexicon, Pronunciation, cmudict
from soundalike.text.orthography import SILENT, Orthography
from soundalike.text.spelling import normalise, without_accents

Pronunciations = tuple[Pronunciation, ...]

SHORTEST_STEM = 3  # letters before a plural's s
LONGEST_ACRONYM = 3  # letters; an unknown word this short may well be spelled out
MOST_PRONUNCIATIONS = 4  # of a word that is put together from others

_BOUNDARY = re.compile(f"[{re.escape(''.join(sorted(SILENT)))}]")
_SIBILANTS = frozenset({"S", "Z", "SH", "ZH", "CH", "JH"})
_VOICELESS = frozenset({"P", "T", "K", "F", "TH"})


@dataclass(frozen=True)
class Pronounced:
    """Every word that was asked for is in ``lexicon`` or in ``missing``."""

    lexicon: Lexicon
    guessed: frozenset[str]  # by G2P or as an acronym, and so worth a look
    missing: frozenset[str]


def pronounce(words: Iterable[str], *, lexicon: Lexicon | None, orthography: Orthography) -> Pronounced:
    """Pronounce normalised words from the first source that can.

    That is the user's lexicon; then CMUdict and its G2P, if the lexicon is in ARPAbet or there is
    none and the words are English; else a G2P that is trained on the user's lexicon. With no
    lexicon, another language has its letters as units.
    """
    wanted = sorted(set(words))
    found: dict[str, Pronunciations]
    guessed: dict[str, Pronunciations] = {}
    if lexicon is None and not orthography.english:
        found = {word: (letters,) for word in wanted if (letters := orthography.units(word))}
    elif lexicon is None or lexicon.is_arpabet:
        sources = [lexicon, cmudict()] if lexicon else [cmudict()]
        found = {word: variants for word in wanted if (variants := _look_up(word, sources))}
        unknown = [word for word in wanted if word not in found]
        guessed = _guess(unknown, cmudict(), orthography, acronyms=True)
    else:
        found = {word: variants for word in wanted if (variants := _listed(word, lexicon))}
        guessed = _guess([word for word in wanted if word not in found], lexicon, orthography, acronyms=False)
    entries = dict(sorted((found | guessed).items()))
    return Pronounced(Lexicon(entries), frozenset(guessed), frozenset(wanted).difference(entries))


def _joined(parts: list[Pronunciations]) -> Pronunciations:
    """The first few concatenations of one pronunciation of each part."""
    joined = (sum(choice, ()) for choice in product(*parts))
    return tuple(filter(None, islice(joined, MOST_PRONUNCIATIONS)))


def _listed(word: str, lexicon: Lexicon) -> Pronunciations:
    """A word's entry, or those of its parts, as in "ni-ka=ta"."""
    known = lexicon.pronunciations
    return known.get(word) or _joined([known.get(part, ()) for part in _BOUNDARY.split(word)])


def _entry(word: str, sources: list[Lexicon]) -> Pronunciations:
    for source, spelling in product(sources, (word, without_accents(word))):
        if variants := source.pronunciations.get(spelling):
            return variants
    return ()


def _look_up(word: str, sources: list[Lexicon]) -> Pronunciations:
    """A word's entry, or what follows for certain from the entries of its stem or its parts."""
    if variants := _entry(word, sources):
        return variants
    for stem in _stems(word):
        if variants := _entry(stem, sources):
            return tuple(dict.fromkeys(phones + _s_after(phones[-1]) for phones in variants))
    if not word.replace("'", "").isalpha():  # "well-known" in an ARPA file, or "b52"
        return _joined([_entry(part, sources) for part in normalise(word)])
    return ()


def _stems(word: str) -> list[str]:
    """What a word may be the possessive or the plural of."""
    if word.endswith("'s"):
        return [word[:-2]]
    stems = []
    if word.endswith("ies"):
        stems.append(word[:-3] + "y")
    # Latin and Greek endings are not plurals: "status", "thesis", "atlas", "chaos".
    if re.search("[^aiosu]s$", word):
        stems.append(word[:-1])
    if re.search("(?:[sxz]|[cs]h)es$", word):
        stems.append(word[:-2])
    return [stem for stem in stems if len(stem) >= SHORTEST_STEM]


def _s_after(phone: str) -> Pronunciation:
    """The sound of a plural's or a possessive's s."""
    if phone in _SIBILANTS:
        return ("IH", "Z")
    return ("S",) if phone in _VOICELESS else ("Z",)


def _guess(
    words: list[str], lexicon: Lexicon, orthography: Orthography, *, acronyms: bool
) -> dict[str, Pronunciations]:
    if not words:
        return {}
    from soundalike.hmm.language.g2p import G2P

    g2p = G2P.cached(lexicon)
    guessed = {}
    for word in words:
        variants = [g2p.guess(word)]
        if not (variants[0] or orthography.english):
            variants = [g2p.guess(_BOUNDARY.sub("", word))]
        if acronyms and re.fullmatch("[b-df-hj-np-tv-xz]{1,8}", word):
            variants = [_spelled_out(word)]
        elif acronyms and re.fullmatch(f"[a-z]{{1,{LONGEST_ACRONYM}}}", word):
            variants.append(_spelled_out(word))
        if any(variants):
            guessed[word] = tuple(dict.fromkeys(filter(None, variants)))
    return guessed


def _spelled_out(word: str) -> Pronunciation:
    names = cmudict().pronunciations
    return tuple(phone for letter in word for phone in (("EY",) if letter == "a" else names[letter][0]))
