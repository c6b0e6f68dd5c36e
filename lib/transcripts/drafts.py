"""A transcript as rows of a corpus, short enough for a person to check."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from soundalike.corpus.ids import id_of_span
from soundalike.files.locations import stem_of
from soundalike.files.spreadsheets import guarded
from soundalike.transcripts.breaks import Token, break_costs, cheapest_runs, tokens_of
from soundalike.transcripts.transcript import Transcript, Word, written_text

COLUMNS = ("id", "audio", "start", "end", "text", "confidence", "speaker", "gender", "channel")
_WHOLE = 36.0  # seconds; an input up to this long stays one segment
_TARGET = 8.0  # seconds in a typical segment of a longer input
_LONGEST = 25.0  # seconds
_MARGIN = 0.5  # seconds of a pause that are kept on each side
_SAFE_PAUSE = 0.3  # seconds in which a cut clips no word
_LONG_PAUSE = 3.0  # seconds that always end a segment


class Draft(NamedTuple):
    """One segment of a transcript."""

    id: str
    start: float
    end: float
    words: tuple[Word, ...]
    first: int = 0  # the index of its first word in the transcript

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    @property
    def written(self) -> str:
        return written_text(self.words)

    @property
    def confidence(self) -> float:
        """The mean of its words', or 0 with none."""
        return fmean([word.confidence for word in self.words] or [0])


def drafts_of(transcript: Transcript) -> list[Draft]:
    """Cuts fall between words: in pauses, and if possible between sentences."""
    tokens, start, end = tokens_of(transcript.words), transcript.start, transcript.start + transcript.duration
    if transcript.recording is None:  # a spreadsheet could read three decimals as thousands
        end = math.ceil(round(end * 100, 6)) / 100
    if transcript.duration <= _WHOLE or not tokens:
        return [Draft(transcript.id, round(start, 3), round(end, 3), transcript.words)]
    cuts = [start, *(round((before.end + after.start) / 2, 2) for before, after in pairwise(tokens)), end]
    drafts = []
    for run in _runs(tokens):
        own = tokens[run]
        first = max(cuts[run.start], round(own[0].start - _MARGIN, 2))
        last = min(cuts[run.stop], round(own[-1].end + _MARGIN, 2))
        words = transcript.words[own[0].words.start : own[-1].words.stop]
        name = id_of_span(transcript.id, first)
        drafts.append(Draft(name, round(first, 3), round(last, 3), words, own[0].words.start))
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
        guarded(draft.written),
        f"{draft.confidence:.2f}",
        guarded(transcript.speaker or ""),
        transcript.gender or "",
        "" if transcript.audio_channel is None else str(transcript.audio_channel),
    ]


def render_rows(transcript: Transcript) -> str:
    return table_lines(cells_of(transcript, draft) for draft in drafts_of(transcript))


def table_lines(rows: Iterable[Sequence[str]]) -> str:
    """As the `csv` module would write them, but that it leaves a carriage return unquoted before Python 3.13."""
    return "".join("\t".join(map(_quoted, row)) + "\n" for row in rows)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if re.search('["\t\n\r]', cell) else cell


def _runs(tokens: Sequence[Token]) -> list[slice]:
    pauses = [0.0, *(after.start - before.end for before, after in pairwise(tokens)), _SAFE_PAUSE]
    breaks = break_costs(tokens)

    def cost(first: int, stop: int) -> float:
        seconds = tokens[stop - 1].end - tokens[first].start
        if stop - first > 1 and (seconds > _LONGEST or max(pauses[first + 1 : stop]) > _LONG_PAUSE):
            return math.inf
        return 1 + (seconds / _TARGET) ** 2 + 2 * breaks[stop] + 6 * max(1 - pauses[stop] / _SAFE_PAUSE, 0)

    return cheapest_runs(len(tokens), cost)


def _seconds(time: float) -> str:
    return f"{time:.3f}".removesuffix("0")
