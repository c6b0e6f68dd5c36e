"""Finds the sentences in raw text files."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from soundalike.errors import InputError
from soundalike.files.listing import list_tree
from soundalike.files.locations import is_folder, join, suffix_of
from soundalike.files.text import COMPRESSION_SUFFIXES, read_lines

BLOCK_LINES = 500  # that are judged together as hard-wrapped or not
LONGEST_PARAGRAPH = 1000  # lines that are joined at once
WRAP_WIDTHS = range(35, 133)
TEXT_SUFFIXES = ("", ".txt", ".text", ".md", ".lab")

_CLOSERS = "\"'\u2019\u201d»)]_*"
_STOPS = ".!?…।؟。\uff01\uff1f"
_STOP = re.compile(rf"[{_STOPS}][{re.escape(_CLOSERS)}]*(?:\s+|(?<=[。\uff01\uff1f]))")
_NOT_A_STOP = re.compile(
    r"\b(?:[A-HJ-Z]|(?i:mrs?|ms|messrs|mme|mlle|dr|st|mt|prof|capt|col|gen|lt|rev|hon|sra?|vs|e\.g|i\.e))\.$"
)
_NEXT_LETTER = re.compile(r"[\W_]{0,5}(\w)")


def raw_sentences(locations: Iterable[str]) -> Iterator[str]:
    """The sentences of files and folders, as they are written."""
    for location in locations:
        for file in _text_files(location) if is_folder(location) else [location]:
            for paragraph in _paragraphs(read_lines(file)):
                yield from _split(paragraph)


def ends_sentence(written: str) -> bool:
    """Whether a word ends in a stop that is not a title's or an initial's."""
    return written.rstrip(_CLOSERS + "」』").endswith(tuple(_STOPS)) and not _NOT_A_STOP.search(written)


def _text_files(folder: str) -> list[str]:
    files = []
    for name in list_tree(folder):
        plain_name = name.rpartition(".")[0] if suffix_of(name) in COMPRESSION_SUFFIXES else name
        if suffix_of(plain_name) in TEXT_SUFFIXES:
            files.append(join(folder, name))
    if not files:
        raise InputError(f"{folder}: no text files in this folder; name them *.txt, or give them one by one")
    return files


def _is_wrapped(sample: list[str]) -> bool:
    """Whether lines are punctuated, and mostly end where the next word would not have fitted."""
    lines = [line.rstrip() for line in sample]
    pairs = [(line, after.split()[0]) for line, after in pairwise(lines) if line and after]
    if not pairs:
        return False
    width = sorted(len(line) for line, _ in pairs)[len(pairs) * 9 // 10]
    broken = sum(
        len(line) + 1 + len(word) > 0.85 * width and not line.rstrip(_CLOSERS).endswith(tuple(_STOPS))
        for line, word in pairs
    )
    stops = sum(len(_STOP.findall(line + " ")) for line in lines)
    return width in WRAP_WIDTHS and broken >= 0.4 * len(pairs) and stops >= 0.1 * len(pairs)


def _paragraphs(lines: Iterator[str]) -> Iterator[str]:
    """Join wrapped lines. The layout is judged block by block, since one file may hold many books."""
    held: list[str] = []
    previous: list[str] = []
    while block := list(islice(lines, BLOCK_LINES)):
        wrapped = _is_wrapped(previous[len(block) :] + block)  # a short last block is too little to judge
        for line in map(str.strip, block):
            if line:
                held.append(line)
            if held and not (wrapped and line and len(held) < LONGEST_PARAGRAPH):
                yield " ".join(held)
                held = []
        previous = block
    yield " ".join(held)


def _split(paragraph: str) -> Iterator[str]:
    """Cut at stops, but not after a title or an initial, nor before a small letter."""
    start = 0
    for stop in _STOP.finditer(paragraph):
        following = _NEXT_LETTER.match(paragraph, stop.end())
        before = paragraph[max(stop.start() - 8, 0) : stop.start() + 1]
        if not following or following[1].islower() or _NOT_A_STOP.search(before):
            continue
        if following[1].isdigit() and before.endswith(("No.", "no.")):
            continue
        yield paragraph[start : stop.end()]
        start = stop.end()
    yield paragraph[start:]
