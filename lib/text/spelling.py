"""Turns what people write into the words that they say: the one spelling used everywhere else."""

import re
import unicodedata
from functools import cache
from typing import Any, NamedTuple

from soundalike.text.marks import without_marks
from soundalike.text.numerals import read_aloud

LONGEST_UNSPACED_WORD = 16  # code points; a longer run of Thai, Lao, Khmer or Burmese is a phrase

_ABBREVIATION = re.compile(r"\b(?:(?i:st|dr|etc|vs|prof|capt|jr|mt)\.|(?:St|Dr)\b(?!')|[Nn]o\.(?= ?[0-9]))")
_MAY_HAVE_ABBREVIATION = re.compile(r"[tTrRcCsSfFo]\.|St\b|Dr\b")
_ABBREVIATED = {
    "capt": "captain",
    "dr": "doctor",
    "etc": "et cetera",
    "jr": "junior",
    "mt": "mount",
    "no": "number",
    "prof": "professor",
    "st": "saint",
    "vs": "versus",
}
_AFTER_A_NAME = {"dr": "drive", "st": "street"}
_ENDS_IN_NAME = re.compile(r"(?:[\w,] [A-Z][a-z]+|[0-9](?:st|nd|rd|th)) $")
_STARTS_WITH_NAME = re.compile(r" ?[A-Z]")
_TITLES = {"mr": "mister", "mrs": "missus"}
_ASCII_WORD = re.compile(r"[a-z0-9]+(?:'[a-z0-9]+)*")
_HANGUL = re.compile("[가-힣]+")
_PLAIN_FORMS = {
    **dict.fromkeys(map(ord, "\u2018\u2019\u00b4`\u2032\uff07"), "'"),
    **dict.fromkeys(map(ord, "\u00ad\u0640\u200e\u200f\u2060\ufeff")),  # invisible or ornamental
    ord("\u0130"): "i",  # lower() would give an i with a second dot
}


class _Scripts(NamedTuple):
    """Patterns that need Unicode properties, and so the ``regex`` package."""

    typographic: Any
    word: Any
    syllabic: Any
    unspaced: Any
    cluster: Any


def normalise(text: str, *, english: bool = True) -> list[str]:
    """The words of a text: lower case, NFC, with no punctuation, speakers' labels or noise tags.

    With ``english``, numbers and a few abbreviations become the words that a reader says.

    >>> normalise("[noise] Mr. O'Neil paid $5 -- twice.")
    ['mister', "o'neil", 'paid', 'five', 'dollars', 'twice']
    """
    if not text.isascii():
        text = plain(text.replace("\u02bc", "'") if english else text)
    text = without_marks(text, english=english)
    if english and _MAY_HAVE_ABBREVIATION.search(text):
        text = _ABBREVIATION.sub(_unabbreviated, text)
    text = read_aloud(text.lower()) if english else text.lower()
    words = _ASCII_WORD.findall(text) if text.isascii() else words_of_any_script(text, scripts().word)
    return [_TITLES.get(word, word) for word in words] if english and "mr" in text else words


def letters_of(word: str) -> str:
    """A word's letters, with Korean syllables taken apart."""
    return _HANGUL.sub(lambda syllables: unicodedata.normalize("NFD", syllables[0]), word)


def without_accents(word: str) -> str:
    """A word in the letters that an English dictionary would use for it."""
    if word.isascii():
        return word
    for letter, plain in zip(
        "ßæœøłđðþ\u0131", ("ss", "ae", "oe", "o", "l", "d", "th", "th", "i"), strict=True
    ):
        word = word.replace(letter, plain)
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", word))


def _unabbreviated(match: re.Match[str]) -> str:
    short = match[0].rstrip(".").casefold()
    if (
        short in _AFTER_A_NAME
        and _ENDS_IN_NAME.search(match.string[max(match.start() - 30, 0) : match.start()])
        and not _STARTS_WITH_NAME.match(match.string, match.end())
    ):
        return f" {_AFTER_A_NAME[short]} "
    return f" {_ABBREVIATED[short]} "


def plain(text: str) -> str:
    """Undo typography: curly apostrophes, ligatures, full and half widths."""
    text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    if text.isascii():
        return text
    return scripts().typographic.sub(
        lambda match: unicodedata.normalize("NFKC", match[0]).translate(_PLAIN_FORMS), text
    )


def has_no_spaces(word: str) -> bool:
    """Whether it has a letter of a script that is written without spaces."""
    return not word.isascii() and bool(scripts().syllabic.search(word) or scripts().unspaced.search(word))


def words_of_any_script(text: str, pattern: Any) -> list[str]:
    known, words = scripts(), list[str]()
    for word in pattern.findall(unicodedata.normalize("NFC", text)):
        is_phrase = len(word) > LONGEST_UNSPACED_WORD and known.unspaced.match(word)
        words += known.cluster.findall(word) if is_phrase else [word]
    return words


@cache
def scripts(inside: str = "", first: str = "", last: str = "") -> _Scripts:
    """The arguments are the signs that count as letters in those places of a word."""
    import regex

    def any_of(signs: str) -> str:
        codes = "".join(f"\\U{ord(sign):08x}" for sign in signs)
        return rf"(?:[{codes}]\p{{M}}*){{0,8}}" if signs else ""

    syllabic = r"[[\p{Han}\p{Hiragana}\p{Katakana}ー]&&[\p{L}\p{Nl}]]"
    unspaced = r"[[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]&&\p{L}]"
    letter = rf"[[\p{{L}}\p{{Nd}}]--{syllabic}--{unspaced}]"
    joint = r"['\u00b7\u200c\u200d]"  # apostrophe, Catalan's middle dot, joiners
    spaced = rf"{any_of(first)}{letter}(?:{any_of(inside)}{joint}?{letter}|\p{{M}})*{any_of(last)}"
    vowel_before = r"[\u0e40-\u0e44\u0ec0-\u0ec4]"
    vowel_after = r"[\u0e30\u0e32\u0e33\u0e45\u0eb0\u0eb2\u0eb3]"
    stacked = r"[\u17d2\u1039]\p{L}"
    patterns = (
        r"[\ufb00-\ufdff\ufe70-\ufefc\uff01-\uffee]+",
        rf"{syllabic}\p{{M}}*|(?:{unspaced}\p{{M}}*)+|{spaced}",
        syllabic,
        unspaced,
        rf"{vowel_before}?\p{{L}}(?:{stacked}|\p{{M}}|{vowel_after})*",
    )
    return _Scripts(*(regex.compile(pattern, regex.VERSION1) for pattern in patterns))
