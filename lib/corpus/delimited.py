"""Split a TSV or CSV file into cells, whatever its separator and whether or not it quotes."""

import csv
import re
from collections.abc import Sequence
from itertools import chain, dropwhile

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.audio_paths import AudioByStem
from soundalike.corpus.columns import NO_AUDIO_COLUMN, header_merit
from soundalike.errors import InputError
from soundalike.files.locations import parent, suffix_of
from soundalike.files.text import LONGEST_LINE, read_lines
from soundalike.spool import Spool, spooled

HEADER_SEARCH = 50  # rows within which the header must come
_SEPARATORS = "\t,;|"
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_AUDIO_NAME = re.compile("|".join(rf"\w\{suffix}\b" for suffix in sorted(AUDIO_SUFFIXES)), re.IGNORECASE)

NumberedRow = tuple[int, list[str]]


def read_delimited(location: str) -> Sequence[NumberedRow]:
    """The header and the rows under it, each with its line number."""
    lines = spooled(read_lines(location))
    if not any(line.strip() for line in lines):
        raise InputError(f"{location}: the file is empty")
    if table := _read_ljspeech(location, lines):
        return table
    merit, index, separator = max(
        (
            (header_merit(line.split(separator)), index, separator)
            for index, line in enumerate(lines[:HEADER_SEARCH])
            for separator in _SEPARATORS
        ),
        key=lambda candidate: candidate[0],
    )
    if not merit:
        return _without_header(location, lines)
    if separator in "\t|":
        # Common Voice and most scripts write these with no quoting, so a lone quote is just text.
        rows = _split_plainly(lines, index, separator)
        if len({len(cells) for _, cells in rows}) == 1:
            return rows
        try:
            return _split_quoted(location, lines, index, separator)
        except InputError:
            return rows
    return _split_quoted(location, lines, index, separator)


def _read_ljspeech(location: str, lines: Sequence[str]) -> list[NumberedRow] | None:
    """A table with no header whose rows start with the stem of an audio file; None for any other.

    The last cell is the text. Between them is the text as it was printed or, as Piper has it, the speaker.
    """
    files = AudioByStem([parent(location)])
    if not (separator := _separator_after_stem(lines[:HEADER_SEARCH], files)):
        return None
    rows = _split_plainly(lines, 0, separator)
    if separator in ",;" or any(len(cells) == 1 and cells[0].endswith('"') for _, cells in rows):
        rows = _split_quoted(location, lines, 0, separator)
    filled = ((number, cells) for number, cells in rows if any(map(str.strip, cells)))
    rows = list(dropwhile(lambda row: row[1][0].strip() not in files and _is_heading(row[1]), filled))
    middles = [(cells[1].strip(), cells[2].strip()) for _, cells in rows if len(cells) > 2]
    repeated = len({middle for middle, _ in middles}) < len({text for _, text in middles})
    has_speakers = repeated and all(len(middle.split()) == 1 and middle != text for middle, text in middles)
    table: list[NumberedRow] = [(0, ["audio", "text", "speaker"])]
    for number, (stem, *cells) in rows:
        while cells and not cells[-1].strip():
            cells.pop()
        if len(cells) > 2 or (len(cells) > 1 and len(middles) <= len(rows) / 2):
            raise InputError(
                f"{location}, line {number}: has more cells than an id and its text; is there a {separator!r} in it?"
            )
        speaker = cells[0] if has_speakers and len(cells) > 1 else ""
        table.append((number, [files.locate(stem.strip()), "".join(cells[-1:]), speaker]))
    return table


def _separator_after_stem(lines: Sequence[str], files: AudioByStem) -> str | None:
    """That of the first line that starts with the stem of an audio file, unless a header comes before it."""
    for line in lines:
        for separator in filter(line.__contains__, _SEPARATORS):
            cells = line.split(separator)
            if header_merit(cells) > 1 or header_merit(cells[:1]):
                return None
            stem = _unquoted(cells[0]).strip()
            if suffix_of(stem) not in AUDIO_SUFFIXES and stem in files:
                return separator
    return None


def _is_heading(cells: Sequence[str]) -> bool:
    """A title, or a header such as ``id|text``."""
    return not any(map(str.strip, cells[1:])) or header_merit(["audio", *cells]) > 2


def _without_header(location: str, lines: Sequence[str]) -> Sequence[NumberedRow]:
    """Two columns need no header if the first is all audio files."""
    for separator in _SEPARATORS:
        rows = _split_plainly(lines, 0, separator)
        if all(len(cells) <= 2 and suffix_of(cells[0].strip()) in AUDIO_SUFFIXES for _, cells in rows):
            return spooled(chain([(0, ["audio", "text"])], rows))
    first = next(line for line in lines if line.strip())
    raise InputError(f"{location}: {NO_AUDIO_COLUMN}; the table starts with {first[:100]!r}")


def _split_plainly(lines: Sequence[str], start: int, separator: str) -> Sequence[NumberedRow]:
    return spooled(
        (number, [_unquoted(cell) if '"' in cell else cell for cell in line.split(separator)])
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip()
    )


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell.strip())
    return quoted[1].replace('""', '"') if quoted else cell


def _split_quoted(location: str, lines: Sequence[str], start: int, separator: str) -> Sequence[NumberedRow]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    reader = csv.reader((line + "\n" for line in lines[start:]), delimiter=separator, skipinitialspace=True)
    rows, number = Spool[NumberedRow](), start + 1
    try:
        for cells in reader:
            # A file's own name may hold a line break.
            later_lines = (cell.partition("\n")[2] for cell in cells)
            if any(separator in text and _AUDIO_NAME.search(text) for text in later_lines):
                raise InputError(
                    f"{location}, line {number}: a quote is not closed, and takes in the next rows"
                )
            rows.append((number, cells))
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{location}, line {number}: {error}; is a quote not closed?") from error
    return rows
