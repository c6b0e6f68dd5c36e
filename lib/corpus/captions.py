"""From cues as a player shows them to each thing that was said, once."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from soundalike.corpus.span import Span

_GAP = 0.1  # seconds, within which one cue takes over from another
_FLASH = 0.05  # seconds; a shorter cue only scrolls the text
_HIGHLIGHT = re.compile(r"<(?:u|b|font)\b", re.IGNORECASE)
_NAME = re.compile(r"(?:>> ?|- ?)?(\w[\w.'-]*(?: [\w.'-]+){0,2}): +(\S.*)")


class Cue(NamedTuple):
    start: float
    end: float
    lines: tuple[str, ...]  # without styling; the first may be empty
    voice: str | None
    written: str  # with styling


def spoken_once(cues: Sequence[Cue]) -> list[Span]:
    """Undo scrolling, growing and highlighted captions. A phrase that is simply said twice stays."""
    cues = _without_highlights(cues)
    pairs = [(before, cue) for before, cue in pairwise(cues) if cue.start - before.end < _GAP]
    two_lines = [(before, cue) for before, cue in pairs if len(cue.lines) > 1 and cue.lines[0]]
    scrolls = sum(0 < _carried(*pair) < len(pair[1].lines) for pair in two_lines) > len(two_lines) / 2
    grows = sum(_grows(*pair) for pair in pairs) >= max(len(pairs) / 2, 2)

    spans: list[Span] = []
    for before, cue in zip([None, *cues], cues, strict=False):
        lines = cue.lines
        if before and cue.start - before.end < _GAP:
            if cue.end - cue.start < _FLASH and _text(before.lines).endswith(_text(lines)):
                continue
            if grows and _grows(before, cue) and spans:
                added = _text(lines).removeprefix(_text(before.lines))
                spans[-1] = spans[-1]._replace(end=cue.end, text=spans[-1].text + added)
                continue
            lines = lines[_carried(before, cue) if scrolls else 0 :]
        if lines:
            spans.append(Span(cue.start, cue.end, _text(lines), cue.voice))
    return _with_speakers(_without_lingering(spans))


def _text(lines: Sequence[str]) -> str:
    return " ".join(filter(None, lines))


def _carried(before: Cue, cue: Cue) -> int:
    """How many of a cue's first lines ended the one before; all of them only if no fewer did."""
    counts = (*range(len(cue.lines) - 1, 0, -1), len(cue.lines))
    return next((count for count in counts if cue.lines[:count] == before.lines[-count:]), 0)


def _grows(before: Cue, cue: Cue) -> bool:
    """Whether a cue adds words to the last line of the one before."""
    return len(cue.lines) == len(before.lines) and _text(cue.lines).startswith(_text(before.lines) + " ")


def _without_highlights(cues: Sequence[Cue]) -> list[Cue]:
    """Karaoke shows a cue again for each word, with only its styling changed."""
    kept, shown = list(cues[:1]), {cue.written for cue in cues[:1]}
    for before, cue in pairwise(cues):
        same = (cue.lines, cue.voice) == (before.lines, before.voice) and abs(cue.start - before.end) < _GAP
        said_again = cue.written in shown and _HIGHLIGHT.search(cue.written)
        if same and _HIGHLIGHT.search(cue.written + before.written) and not said_again:
            kept[-1] = kept[-1]._replace(end=cue.end)
        else:
            kept.append(cue)
            shown = set()
        shown.add(cue.written)
    return kept


def _without_lingering(spans: list[Span]) -> list[Span]:
    """Automatic captions leave each line up while the next is said."""
    lingers = [a.start < b.start < a.end - _GAP and a.speaker == b.speaker for a, b in pairwise(spans)]
    if sum(lingers) <= len(lingers) / 2:
        return spans
    cut = [
        a._replace(end=b.start) if does else a for (a, b), does in zip(pairwise(spans), lingers, strict=True)
    ]
    return [*cut, spans[-1]]


def _with_speakers(spans: list[Span]) -> list[Span]:
    """Meeting software starts nearly every cue with ``Name:``."""
    named = [
        match if (match := _NAME.fullmatch(span.text)) and match[1][0].isupper() else None for span in spans
    ]
    if sum(map(bool, named)) <= max(0.8 * len(spans), 1):
        return spans
    return [
        span._replace(text=match[2], speaker=span.speaker or match[1]) if match else span
        for span, match in zip(spans, named, strict=True)
    ]
