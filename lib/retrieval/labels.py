"""What stored frames vote for: their tied states, their phones, or the parts of whole words."""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import ranges
from soundalike.retrieval.exemplars import AlignedSpans, Exemplars, Rows, Shards

NO_LABEL = -1  # of a word outside the labelling's


class Labelling(NamedTuple):
    """With no ``parts``, the tied states. Else unit * parts + part, where the units are silence, then the ``words``.

    With no words the units are the phones, which have one part.
    """

    parts: int = 0
    words: tuple[str, ...] = ()


def labels_under(exemplars: Exemplars, labelling: Labelling) -> Rows:
    """int32 [frames]. A word's parts share out its stored states evenly, so they follow its pace."""
    if not labelling.parts:
        return exemplars.labels
    segments = _segments(exemplars, labelling)
    lengths, units = segments.end - segments.start, segments.unit
    if labelling.words:
        ids = {word: unit for unit, word in enumerate(labelling.words, 1)}
        units = np.array([ids.get(word, NO_LABEL) for word in exemplars.spellings])[units]
    rows, unit = ranges(segments.start, lengths), np.repeat(units, lengths)
    edges = _edges(exemplars.labels[:], segments)
    pace = np.interp(np.r_[rows + 0.5, segments.start, segments.end], edges, np.arange(len(edges)))
    now, first, last = np.split(pace, [len(rows), len(rows) + len(lengths)])
    part = labelling.parts * (now - np.repeat(first, lengths)) / np.repeat(last - first, lengths)
    labels = np.zeros(len(exemplars.labels), np.int32)
    labels[rows] = np.where(unit == NO_LABEL, NO_LABEL, unit * labelling.parts + part.astype(int))
    return labels


def window_labels(shards: Shards, ids: np.ndarray, length: int, labelling: Labelling) -> np.ndarray:
    """int32 [*ids.shape, length]: of the frames from each id on; NO_LABEL for an id of -1."""
    distinct, inverse = np.unique(ids, return_inverse=True)
    labels = np.full((len(distinct), length), NO_LABEL, np.int32)
    for held, own in shards.route(_window_labels, [distinct], length, labelling):
        labels[held] = own
    return labels[inverse.reshape(ids.shape)]


def count_labels(exemplars: Exemplars, labelling: Labelling, states: int) -> np.ndarray:
    return np.bincount(exemplars.derive(labels_under, labelling)[:] + 1, minlength=states + 1)[1:]


def count_runs(exemplars: Exemplars, labelling: Labelling, states: int, longest: int) -> np.ndarray:
    """[states, longest + 1]: how often each state was held for each number of frames."""
    labels = exemplars.derive(labels_under, labelling)[:]
    edges = _edges(labels, _segments(exemplars, labelling))
    cells = (labels[edges[:-1]] + 1) * (longest + 1) + np.minimum(np.diff(edges), longest)
    return np.bincount(cells, minlength=(states + 1) * (longest + 1)).reshape(states + 1, -1)[1:]


def _segments(exemplars: Exemplars, labelling: Labelling) -> AlignedSpans:
    return exemplars.words if labelling.words else exemplars.phones


def _edges(labels: np.ndarray, segments: AlignedSpans) -> np.ndarray:
    """Where a label or a segment starts, and the end."""
    edge = np.diff(labels, prepend=NO_LABEL - 1, append=NO_LABEL - 1) != 0
    edge[segments.start] = edge[segments.end] = True
    return np.flatnonzero(edge)


def _window_labels(exemplars: Exemplars, ids: np.ndarray, length: int, labelling: Labelling) -> np.ndarray:
    return exemplars.derive(labels_under, labelling)[ids[:, None] - exemplars.first_id + np.arange(length)]
