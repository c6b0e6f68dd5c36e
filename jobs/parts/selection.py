"""Choose the segments of a transcribed corpus whose correction will teach most."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from soundalike.corpus import parts
from soundalike.corpus.utterance import Utterance

_DOUBTFUL = 0.75  # the confidence below which a word counts
_SHORTEST = 4  # letters; the doubt about a shorter word is seldom about its sound
_MOST_WORDS, _KEPT_WORDS = 400_000, 3000  # that are counted at once, and that segments are sought for
_ROWS_A_WORD = 6
# Of a word's worth: for its second segment, and for that by the same speaker.
_SECOND, _SAME_SPEAKER = (0.5, 0.5)
_OVERHEAD = 1.0  # seconds that any segment costs a reviewer


def most_instructive(folder: str, seconds: float) -> list[Utterance]:
    """Doubtful words that recur, one or two segments of each, across speakers. It reads the parts twice."""
    columns, worth = (parts.read_job(folder) or {})["columns"], _worth(folder)
    best = defaultdict[str, list[tuple[float, int, dict[str, Any]]]](list)
    for number, row in enumerate(_rows(folder, parts.schema_of(columns, frames=False).names)):
        row["words"] = {
            word["word"] for word in row["words"] if word["confidence"] < _DOUBTFUL and word["word"] in worth
        }
        for word in row["words"]:
            heapq.heappush(best[word], (sum(map(worth.__getitem__, row["words"])) / _cost(row), number, row))
            if len(best[word]) > _ROWS_A_WORD:
                heapq.heappop(best[word])
    # Greedy selection. A row's gain only falls, so only the leader's needs to be worked out again.
    waiting = sorted(
        {number: (-gain, number, row) for own in best.values() for gain, number, row in own}.values()
    )
    speakers, chosen = defaultdict[str, list[str | None]](list), []
    while waiting:
        _, number, row = heapq.heappop(waiting)
        shares = ((worth[word], speakers[word]) for word in row["words"])
        gain = sum(
            own * (_SECOND * (_SAME_SPEAKER if row["speaker"] in had else 1) if had else 1)
            for own, had in shares
            if len(had) < 2
        ) / _cost(row)
        if waiting and gain < -waiting[0][0] - 1e-9:
            heapq.heappush(waiting, (-gain, number, row))
        elif (length := row["end"] - row["start"]) <= seconds:
            seconds -= length
            chosen.append(parts.utterance_of(row, columns))
            for word in row["words"]:
                speakers[word].append(row["speaker"])
    return chosen


def _worth(folder: str) -> dict[str, float]:
    """The errors to expect in a word, times the share of its sayings that those are: a common word is seldom the same error."""
    doubt, said = defaultdict[str, float](float), Counter[str]()
    for row in _rows(folder, ["words", "error"]):
        for word in (word for word in row["words"] if len(word["word"]) >= _SHORTEST):
            said[word["word"]] += 1
            doubt[word["word"]] += 1 - word["confidence"]
        if len(said) > _MOST_WORDS:
            kept = heapq.nlargest(_MOST_WORDS // 2, doubt, doubt.__getitem__)
            doubt = defaultdict(float, {word: doubt[word] for word in kept})
            said = Counter({word: said[word] for word in kept})
    worth = {word: errors * errors / said[word] for word, errors in doubt.items()}
    return {word: worth[word] for word in heapq.nlargest(_KEPT_WORDS, worth, worth.__getitem__)}


def _rows(folder: str, columns: list[str]) -> Iterator[dict[str, Any]]:
    return (
        row
        for part in parts.part_files(folder)
        for row in parts.read_part(part, columns).to_pylist()
        if not row["error"]
    )


def _cost(row: dict[str, Any]) -> float:
    return row["end"] - row["start"] + _OVERHEAD
