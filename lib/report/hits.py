"""The page that plays each hit of a search in its context."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from soundalike.report.rendering import render
from soundalike.transcripts.hits import Hit


class Played(NamedTuple):
    hit: Hit
    sound: str | None  # of the hit with its context, unless the recording cannot be read
    origin: float  # where that starts in the recording


def hits_page(played: Sequence[Played], queries: Sequence[str]) -> str:
    groups = {query: list(own) for query, own in groupby(played, lambda one: one.hit.query)}
    return render(
        "hits.html",
        title=", ".join(queries[:5]) + ", …" * (len(queries) > 5),
        groups=[(query, groups.get(query, [])) for query in queries],
    )
