"""A recording that the store holds gets the words that a person gave it."""

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.model import Model
from soundalike.retrieval.citations import Support, find_citations
from soundalike.retrieval.exemplars import Exemplars
from soundalike.writing import as_written

_SAME = 0.02  # the squared distance, per dimension, within which an exemplar is the very same frame
_SHARE, _SLACK = 0.6, 3  # of the frames that must be; frames by which the two ends may differ


def recalled(model: Model, best: LatticePath) -> list[WordHypothesis]:
    """No words unless the nearest frames run along one stored utterance, from its start to its end."""
    votes, nearest = next(
        ((one.votes, one.nearest) for one in best.scores if one.nearest is not None), (None, None)
    )
    if votes is None or nearest is None or (same := nearest < _SAME * model.quantiser.d).mean() < _SHARE:
        return []
    origin = int(np.median((votes.ids[:, 0] - np.arange(len(same)))[same]))
    answers = model.shards.route(_utterance_at, [np.array([origin + len(same) // 2])], origin, len(same))
    for text, spans in (found for _, found in answers if found):
        places = np.concatenate([np.full(end - start, n) for n, (_, start, end) in enumerate(spans)])
        ids = origin + np.concatenate([np.arange(start, end) for _, start, end in spans])
        cited = find_citations(
            model.shards,
            Support(places, ids, np.ones(len(ids))),
            len(spans),
            1,
            model.front_end.frame_seconds,
        )
        words = [
            WordHypothesis(word, max(start, 0), min(end, len(same)), 1.0, citations=tuple(own))
            for (word, start, end), own in zip(spans, cited, strict=True)
        ]
        return (
            words
            if text.isupper() or text == " ".join(one.word for one in words)
            else as_written(words, text)
        )
    return []


def _utterance_at(
    exemplars: Exemplars, middle: np.ndarray, origin: int, frames: int
) -> tuple[str, list[tuple[str, int, int]]] | None:
    """Its text, and its words with their frames from ``origin``."""
    first, start = exemplars.first_frame, origin - exemplars.first_id
    row = int(np.searchsorted(first, middle[0] - exemplars.first_id, side="right")) - 1
    if np.abs(first[row : row + 2] - [start, start + frames]).max() > _SLACK:
        return None
    words = exemplars.words
    own = range(*np.searchsorted(words.utterance, [row, row + 1]))
    spans = [
        (exemplars.spellings[words.unit[n]], int(words.start[n] - start), int(words.end[n] - start))
        for n in own
    ]
    return exemplars.utterances["text"][row] or "", spans
