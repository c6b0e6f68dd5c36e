"""Pronunciation lexicons: the type, the reader of users' files, and CMUdict."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

from soundalike.errors import InputError, StoreError
from soundalike.files.text import read_lines
from soundalike.text.cmu import cmu_entries
from soundalike.text.orthography import ENGLISH, Orthography
from soundalike.text.spelling import normalise

Pronunciation = tuple[str, ...]

VOWELS = frozenset({"AA", "AE", "AH", "AO", "AW", "AY", "EH", "ER", "EY", "IH", "IY", "OW", "OY", "UH", "UW"})
ARPABET = VOWELS | {*"BDFGKLMNPRSTVWYZ", "CH", "DH", "HH", "JH", "NG", "SH", "TH", "ZH"}

_COMMENT = re.compile(r"^\s*(?:;;|#|//).*|\s(?:#|;;;)(?:\s.*)?$")
_HEADER = re.compile(r"\W*words?\W+(?:pronunciations?|phones|phonemes|transcription)\W*", re.IGNORECASE)
_SPREADSHEET_ROW = re.compile(r"[^\s,;]+[,;]")
_VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")
_NUMBER = re.compile(r"[0-9]*[.,][0-9]+|[0-9.]+[eE][-+]?[0-9]+|[01]\.?")
_FILLER = re.compile(
    r"(?i:sil|spn|nsn)|sp|SP|LAU|\+.+\+|<.+>|\[.+\]|#[0-9]+"
)  # Kaldi's #1 tells homophones apart
_PHONE_LIKE = re.compile(r"[A-Z]{1,3}[0-9]?|.")
_QUOTED_CELL = re.compile(r'(?<![^\t,;])"([^"]*)"(?![^\t,;])')
_SPACE = re.compile(r"(?!\u202f|(?<=[0-9])\xa0[0-9])\s")  # but not one that holds a word or a number together
_OUTPUT_SYMBOL = re.compile(r"\s*\[[^\[\]]*\](?!\S)")  # HTK's; it may be empty
_OCTAL = re.compile(r"(?:\\[23][0-7]{2})+")  # how HTK writes the bytes beyond ASCII
_WORD_POSITION = re.compile(r"_[BEIS]$")


@dataclass(frozen=True)
class Lexicon:
    """Each word's pronunciations, the usual one first. Silence is not a unit."""

    pronunciations: Mapping[str, tuple[Pronunciation, ...]]

    @cached_property
    def units(self) -> tuple[str, ...]:
        return tuple(sorted({unit for each in self.pronunciations.values() for way in each for unit in way}))

    @property
    def is_arpabet(self) -> bool:
        """Whether the units are CMUdict's, give or take a few of the lexicon's own."""
        return _is_arpabet(self.units)

    def to_bytes(self) -> bytes:
        """Deflated UTF-8: a line a word in sorted order, with a tab before each pronunciation."""
        entries = sorted(self.pronunciations.items())
        lines = ("\t".join([word, *map(" ".join, ways)]) for word, ways in entries)
        return zlib.compress("\n".join(lines).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            text = zlib.decompress(data).decode()
        except (zlib.error, UnicodeDecodeError) as error:
            raise StoreError(f"the saved lexicon is damaged: {error}") from error
        return cls(_Packed(dict(line.partition("\t")[::2] for line in text.split("\n") if line)))


class _Packed(Mapping[str, tuple[Pronunciation, ...]]):
    """Entries kept as text until they are asked for, so that a large lexicon opens at once."""

    def __init__(self, entries: dict[str, str]) -> None:
        self._entries = entries

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        return tuple([tuple(way.split(" ")) for way in self._entries[word].split("\t") if way])

    def __contains__(self, word: object) -> bool:
        return word in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class _Entry(NamedTuple):
    line: int
    word: str
    fields: list[str]  # any probabilities, then the phones


@cache
def cmudict() -> Lexicon:
    """The CMU Pronouncing Dictionary without stress, for the words that ``normalise`` can give."""
    return Lexicon(_Packed(cmu_entries()))


def headwords(location: str) -> list[str]:
    """A lexicon's words as they are written, without silence and noise."""
    spoken = (entry for entry in _entries(location) if _plain_phones(entry.fields[-1:]))
    return [_VARIANT.sub("", entry.word) for entry in spoken]


def read_lexicon(location: str, orthography: Orthography = ENGLISH) -> Lexicon:
    """Read a lexicon in the format of CMUdict, Sphinx, HTK, Kaldi or the Montreal Forced Aligner.

    Words are spelled by ``orthography``. An entry that it would split, such as
    "well-known" in English, can match no text and is left out. So are silence and noise.
    """
    entries = list(_without_probabilities(_entries(location), location))
    uses = Counter(phone for entry in entries for phone in entry.fields)
    plain = _plain_phones(uses)
    if _is_arpabet(plain.values()):
        strays = {phone for phone in plain if uses[phone] == 1 and not _PHONE_LIKE.fullmatch(plain[phone])}
        _refuse_phones(strays, entries, location)
    pronunciations: dict[str, tuple[Pronunciation, ...]] = {}
    for entry in entries:
        phones = tuple(plain[phone] for phone in entry.fields if phone in plain)
        for word in _spellings(entry.word, orthography) if phones else ():
            if phones not in (known := pronunciations.get(word, ())):
                pronunciations[word] = (*known, phones)
    if not pronunciations:
        raise InputError(f"{location}: no pronunciations; each line should be a word and then its phones")
    return Lexicon(pronunciations)


def _entries(location: str) -> list[_Entry]:
    numbered = (
        (number, _COMMENT.sub("", line).strip()) for number, line in enumerate(read_lines(location), 1)
    )
    unquoted = ((number, _QUOTED_CELL.sub(r"\1", line) if '"' in line else line) for number, line in numbered)
    lines = [(number, line.strip()) for number, line in unquoted if line.strip(",; \t")]
    if lines and _HEADER.fullmatch(lines[0][1]):
        del lines[0]
    if lines and lines[0][1] == "\\data\\":
        raise InputError(f"{location}, line {lines[0][0]}: this is an ARPA language model, not a lexicon")
    if all(_SPREADSHEET_ROW.match(line) for _, line in lines):
        lines = [(number, re.sub(";" if ";" in line else ",", "\t", line).strip()) for number, line in lines]
    # Only where every line has a tab after its word can a word hold spaces.
    separator = re.compile("\t") if all("\t" in line for _, line in lines) else _SPACE
    entries = []
    for number, line in lines:
        word, rest, *_ = *separator.split(line, maxsplit=1), ""
        if symbol := _OUTPUT_SYMBOL.match(rest):
            rest = rest[symbol.end() :]
        if rest or not symbol:  # "!ENTER []" is a mark and no word
            entries.append(_Entry(number, _unescaped(word.strip()), rest.split()))
    return entries


def _unescaped(word: str) -> str:
    if "\\" not in word:
        return word

    def letters(escapes: re.Match[str]) -> str:
        data = bytes(int(code, 8) for code in escapes[0].split("\\")[1:])
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")

    return _OCTAL.sub(letters, word).replace("\\", "")


def _without_probabilities(entries: Sequence[_Entry], location: str) -> Iterator[_Entry]:
    # A bare 0 or 1 may be a phone, unless the file shows that it has a column of probabilities.
    leading = [entry.fields[0] for entry in entries if entry.fields and _NUMBER.fullmatch(entry.fields[0])]
    has_column = len(leading) == len(entries) or any(len(field) > 1 for field in leading)
    for line, word, fields in entries:
        first = 0
        while has_column and first < len(fields) and _NUMBER.fullmatch(fields[first]):
            first += 1
        if first == len(fields):
            raise InputError(f"{location}, line {line}: {word[:60]!r} has no phones after it")
        yield _Entry(line, word, fields[first:])


def _refuse_phones(strays: set[str], entries: Iterable[_Entry], location: str) -> None:
    for entry in entries:
        if found := [phone for phone in entry.fields if phone in strays]:
            raise InputError(
                f"{location}, line {entry.line}: {found[0][:60]!r} is not a phone, and the other lines are "
                "in ARPAbet; mend the line, or start it with # if it is a comment"
            )


def _plain_phones(written: Iterable[str]) -> dict[str, str]:
    """The unit for each phone as written. Fillers have none."""
    plain = {phone: _WORD_POSITION.sub("", phone) or phone for phone in written}
    plain = {phone: unit for phone, unit in plain.items() if not _FILLER.fullmatch(unit)}
    unstressed = {phone: re.sub("(?<=[A-Z])[012]$", "", unit.upper()) for phone, unit in plain.items()}
    # Between syllables.
    unstressed = {phone: unit for phone, unit in unstressed.items() if unit not in (".", "-")}
    return unstressed if _is_arpabet(unstressed.values()) else plain


def _is_arpabet(units: Iterable[str]) -> bool:
    """Consonant letters are in every phone set, so the vowels decide."""
    units = set(units)
    return len(units & VOWELS) > 2 * len(units - ARPABET)


def _spellings(written: str, orthography: Orthography) -> set[str]:
    """The single words that a transcript would have for an entry: "Mr." is "mr" or "mister"."""
    word = _VARIANT.sub("", written)
    if not orthography.english:
        return set(words) if len(words := orthography.words(word)) == 1 else set()
    if word.isascii() and word.isalpha() and len(word) > 3:
        return {word.lower()}
    readings = normalise(word, english=False), normalise(word.lower().rstrip("."))
    if any(map(str.isdigit, word)):  # another language's "2" is not "two"
        readings = readings[0], []
    return {words[0] for words in readings if len(words) == 1}
