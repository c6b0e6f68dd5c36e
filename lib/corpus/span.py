"""A stretch of a recording with its text, as an annotation file gives it."""

from typing import NamedTuple


class Span(NamedTuple):
    start: float
    end: float
    text: str
    speaker: str | None = None
