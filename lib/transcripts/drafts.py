"""A transcript as rows of a corpus, short enough for a person to check."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from soundalike.corpus.ids import id_of_span
from soundalike.files.locations import stem_of
from soundalike.files.spreadsheets import guarded
from soundalike.transcripts.breaks import Token, binding, cheapest_runs, text_of, tokens_of
from soundalike.transcripts.transcript import Transcript

COLUMNS = ("id", "audio", "start", "end", "text", "confidence", "speaker", "gender", "channel")
_WHOLE = 36.0  # seconds; an input up to this long stays one segment
_AIM, _LONGEST = 8.0, 25.0  # seconds in the segments of a longer one
_MARGIN = 0.5  # seconds of a pause that are kept on each side
_CLEAR, _LONG_PAUSE = 0.3, 3.0  # seconds: a pause in which a cut is safe; one that no segment holds


class Draft(NamedTuple):
    """One segment."""

    id: str
    start: float
    end: float
    tokens: Sequence[Token]
    confidence: float  # the mean of its words', or 0 with none


def drafts_of(transcript: Transcript) -> list[Draft]:
    """Cuts fall between words: in pauses, and if possible between sentences."""

    def draft(name: str, start: float, end: float, own: Sequence[Token]) -> Draft:
        confidences = [transcript.words[n].confidence for token in own for n in token.words]
        return Draft(name, round(start, 3), round(end, 3), own, fmean(confidences or [0]))

    tokens, start, end = tokens_of(transcript.words), transcript.start, transcript.start + transcript.duration
    if transcript.recording is None:  # with three decimals, a time could be read as thousands
        end = math.ceil(round(end * 100, 6)) / 100
    if transcript.duration <= _WHOLE or not tokens:
        return [draft(transcript.id, start, end, tokens)]
    cuts = [start, *(round((before.end + after.start) / 2, 2) for before, after in pairwise(tokens)), end]
    drafts = []
    for run in _runs(tokens):
        own = tokens[run]
        first = max(cuts[run.start], round(own[0].start - _MARGIN, 2))
        last = min(cuts[run.stop], round(own[-1].end + _MARGIN, 2))
        drafts.append(draft(id_of_span(transcript.id, first), first, last, own))
    return drafts


def cells_of(transcript: Transcript, draft: Draft) -> list[str]:
    """In the order of `COLUMNS`. An input that failed has neither an end nor a text."""
    # A spreadsheet drops the zeros before a number, and the table's reader finds them again in the file's name.
    is_stem = re.fullmatch("[0-9]{1,11}", draft.id) and draft.id == stem_of(transcript.audio)
    return [
        draft.id if is_stem else guarded(draft.id),
        transcript.audio,
        _seconds(draft.start),
        "" if transcript.error else _seconds(draft.end),
        guarded(text_of(draft.tokens)),
        f"{draft.confidence:.2f}",
        guarded(transcript.speaker or ""),
        transcript.gender or "",
        "" if transcript.audio_channel is None else str(transcript.audio_channel),
    ]


def render_rows(transcript: Transcript) -> str:
    return table_lines(cells_of(transcript, draft) for draft in drafts_of(transcript))


def table_lines(rows: Iterable[Sequence[str]]) -> str:
    csv.writer(lines := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return lines.getvalue()


def _runs(tokens: Sequence[Token]) -> list[slice]:
    pauses = [0.0, *(after.start - before.end for before, after in pairwise(tokens)), _CLEAR]
    bindings = [0.0, *(binding(*pair) for pair in pairwise(tokens)), 0.0]

    def cost(first: int, stop: int) -> float:
        seconds = tokens[stop - 1].end - tokens[first].start
        if stop - first > 1 and (seconds > _LONGEST or max(pauses[first + 1 : stop]) > _LONG_PAUSE):
            return math.inf
        return 1 + (seconds / _AIM) ** 2 + 2 * bindings[stop] + 6 * max(1 - pauses[stop] / _CLEAR, 0)

    return cheapest_runs(len(tokens), cost)


def _seconds(time: float) -> str:
    return f"{time:.3f}".removesuffix("0")
