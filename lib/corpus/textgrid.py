"""The labelled intervals of a Praat TextGrid, in its long or short text form."""

import re

from soundalike.corpus.fields import parse_seconds
from soundalike.corpus.span import Span
from soundalike.corpus.tiers import NamedTier
from soundalike.errors import InputError
from soundalike.files.text import read_text

# Both forms are the same strings and numbers in the same order; the long one has labels between them.
_TOKEN = re.compile(r'"((?:[^"]++|"")*+)"|![^\n]*|(?<![^\s=])(-?[\d.][^\s"]*)')
_SILENCES = frozenset({"", "sil", "sp", "<sil>", "<p:>", "<eps>"})


class _Tokens:
    def __init__(self, location: str) -> None:
        self._location = location
        self._text = read_text(location)
        self._matches = (match for match in _TOKEN.finditer(self._text) if match.lastindex)

    def string(self) -> str:
        return self._next(1, "text in quotes").replace('""', '"')

    def number(self) -> float:
        return parse_seconds(self._next(2, "a number").replace(",", "."), self._location)

    def count(self) -> range:
        return range(int(self.number()))

    def _next(self, group: int, expected: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise InputError(f"{self._location}: the TextGrid ends early, where {expected} should follow")
        if match[group] is None:
            line = self._text.count("\n", 0, match.start()) + 1
            raise InputError(f"{self._location}, line {line}: expected {expected}, not {match[0][:40]!r}")
        return match[group]


def read_tiers(location: str) -> list[NamedTier]:
    tokens = _Tokens(location)
    if not tokens.string().startswith("ooTextFile") or tokens.string() != "TextGrid":
        raise InputError(f"{location}: not a TextGrid; in Praat, save it as a text file")
    tokens.number(), tokens.number()  # the start and end, here and in each tier
    tiers = []
    for _ in tokens.count():
        kind, name = tokens.string(), tokens.string()
        tokens.number(), tokens.number()
        if kind == "IntervalTier":
            spans = [
                Span(tokens.number(), tokens.number(), " ".join(tokens.string().split()))
                for _ in tokens.count()
            ]
            tiers.append(NamedTier(name.strip(), [span for span in spans if span.text not in _SILENCES]))
        else:
            for _ in tokens.count():
                tokens.number(), tokens.string()
    return tiers
