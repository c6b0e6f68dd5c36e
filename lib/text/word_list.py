"""A user's list of words and phrases, from a file or from Python, each with any pronunciations."""

import csv
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from soundalike.errors import InputError
from soundalike.files.locations import absolute
from soundalike.files.text import read_lines
from soundalike.text.lexicon import ARPABET, VOWELS, Pronunciation

# A file's location; or its lines, pairs of a phrase and its pronunciation, or a mapping of those.
WordList = str | os.PathLike[str] | Iterable[str | tuple[str, str]] | Mapping[str, str]

_COMMENT = re.compile(r"\s*(?:;;;|#(?!\w)|//|sep=.$)")
_HEADER = re.compile(
    r'(?i)\W*(?:word|phrase|term)s?"? *([\t,;]) *"?(?:pronunciations?|phones|phonemes|sounds[ _]?like)(?:\W*|"? *\1.*)'
)
_VARIANT = re.compile(r"(?<=\S)\([0-9]\)$")  # CMUdict's "tomato(2)"
_WEIGHTS = re.compile(r"^(?:[0-9]*[.,][0-9]+(?:\s+|$))+|^[0-9]$")


class Phrase(NamedTuple):
    written: str
    pronunciations: tuple[str, ...]  # as given: phones, or ordinary words that sound like it
    where: str  # its file and line, for messages


def read_word_list(source: WordList, units: Collection[str] = ARPABET) -> list[Phrase]:
    """Each phrase once, in the list's order.

    A pronunciation follows a tab. In a lexicon's line a space will do, since it is made of ``units``.
    """
    if isinstance(source, str | os.PathLike):
        name, rows = absolute(source), _file_rows(absolute(source))
    else:
        name, rows = "the list of words", _python_rows(source)
    phrases: dict[str, Phrase] = {}
    for where, cells in rows:
        written, *ways = (" ".join(cell.split()) for cell in cells)
        ways = [way for way in (_WEIGHTS.sub("", way) for way in ways) if way]
        if not ways:
            written, *ways = _lexicon_line(written, units)
        if ways and not written:
            raise InputError(f"{where}: {ways[0][:60]!r} is a pronunciation with no word before it")
        if written := _VARIANT.sub("", written) if ways else written:
            known = phrases.get(written, Phrase(written, (), where))
            phrases[written] = known._replace(
                pronunciations=(*dict.fromkeys([*known.pronunciations, *ways]),)
            )
    if not phrases:
        raise InputError(f"{name}: holds no words")
    return list(phrases.values())


def as_units(pronunciation: str, units: Collection[str]) -> Pronunciation | None:
    """None if it is ordinary words. ARPAbet may have stress marks, and be in lower case."""
    given = pronunciation.strip("/[] ").split()
    plain = [unit if unit in units else re.sub("[012]$", "", unit.upper()) for unit in given]
    return tuple(plain) if plain and all(unit in units for unit in plain) else None


def seems_phones(pronunciation: str, units: Collection[str]) -> bool:
    """Whether it is units, give or take a slip. Letters that are spelled out, as in "B B C", are not."""
    found = [unit for one in pronunciation.split() for unit in as_units(one, units) or ()]
    voiced = not VOWELS.isdisjoint(found) or VOWELS.isdisjoint(units)
    return voiced and 3 * len(found) >= 2 * len(pronunciation.split()) > 0


def _lexicon_line(line: str, units: Collection[str]) -> list[str]:
    """The word and its phones, or else the line as it is."""
    word, _, rest = line.partition(" ")
    rest = _WEIGHTS.sub("", rest)
    several = " " in rest or rest[-1:].isdigit()  # "the ER" is a phrase
    spelled = word in units and VOWELS.isdisjoint(units)  # and so is "a b c", where letters are the units
    return [word, rest] if several and not spelled and seems_phones(rest, units) else [line]


def _file_rows(location: str) -> Iterator[tuple[str, list[str]]]:
    lines = [(n, line) for n, line in enumerate(read_lines(location), 1) if not _COMMENT.match(line)]
    separator, text = "\t", "".join(line for _, line in lines)
    if header := next(((n, found[1]) for n, line in lines[:9] if (found := _HEADER.fullmatch(line))), None):
        lines, separator = [(n, line) for n, line in lines if n > header[0]], header[1]
    elif location.lower().endswith(".csv") and "\t" not in text:
        separator = max(",;", key=text.count)
    for number, line in lines:
        where = f"{location}, line {number}"
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{where}: {error}") from error
        yield where, (cells[:2] if header else cells) or [""]


def _python_rows(items: Iterable[str | tuple[str, str]]) -> Iterator[tuple[str, list[str]]]:
    if not isinstance(items, Iterable):
        raise InputError(f"words are a file's name or a list, not {type(items).__name__}")
    for number, item in enumerate(items.items() if isinstance(items, Mapping) else items, 1):
        where, cells = f"item {number} of the words", item.split("\t") if isinstance(item, str) else item
        if not (isinstance(cells, list | tuple) and cells and all(isinstance(cell, str) for cell in cells)):
            raise InputError(f"{where}: {item!r:.60} is not a phrase, or a phrase and its pronunciation")
        yield where, list(cells)
