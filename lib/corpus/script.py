"""The text of one recording, as `align` is given it: prose, a script in lines, or subtitles."""

import html
import re
from itertools import pairwise
from typing import NamedTuple

from soundalike.corpus.subtitles import read_cues
from soundalike.files.text import read_text

_TIMING = re.compile(r"^\s*\d[\d:.,]* *--> *\d", re.MULTILINE)
_OTHER_TAG = re.compile(r"<(?!/?[ibu]>)[^<>]*>|\{\\[^{}]*\}")
_NARROWEST_WRAP = 55  # columns; a few shorter lines may fill their width by chance


class Script(NamedTuple):
    text: str
    cues: list[tuple[str, ...]]  # the lines of each, if the text has a layout of its own
    styled: bool = False  # whether those are subtitles, with their tags and their own line breaks


def read_script(location: str) -> Script:
    if _TIMING.search(content := read_text(location)):
        cues = read_cues(location)
        lines = (html.unescape(_OTHER_TAG.sub("", cue.written)).split("\n") for cue in cues)
        shown = [tuple(filter(None, map(str.strip, own))) for own in lines]
        return Script(" ".join(line for cue in cues for line in cue.lines if line), shown, styled=True)
    rows = [" ".join(line.split()) for line in content.split("\n")]
    return Script(" ".join(content.split()), [] if _flows(rows) else [(row,) for row in rows if row])


def _flows(lines: list[str]) -> bool:
    """Whether it is prose: one line, or lines that mostly end where the next word would not have fitted."""
    pairs = [(line, after.split()[0]) for line, after in pairwise(lines) if line and after]
    width = max(map(len, lines))
    full = sum(len(line) + 1 + len(word) > width for line, word in pairs)
    wrapped = pairs and full >= 0.8 * len(pairs) and (width >= _NARROWEST_WRAP or len(pairs) > 2)
    return sum(map(bool, lines)) < 2 or bool(wrapped)
