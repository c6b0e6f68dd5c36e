"""What is known of a template besides its frames: one row of numbers that means the same on every shard."""

import zlib
from collections.abc import Iterable

import numpy as np

from soundalike.arrays import offsets_of, ranges
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.states import SILENCE, SILENCE_NAME
from soundalike.retrieval.exemplars import Exemplars

# Columns. START, END and RECORDING are frame ids; the traits follow: gender, speaker, then any named columns.
START, END, RECORDING, UNIT, LEFT, RIGHT, SPELLING, TRAITS = range(8)
UNKNOWN = 0  # a trait that the corpus did not give


def codes(names: Iterable[str | None]) -> np.ndarray:
    """int64: equal for equal names, with no table to share."""
    return np.array(
        [1 + zlib.crc32(n.encode()) if n and n != SILENCE_NAME else UNKNOWN for n in names], np.int64
    )


def template_table(
    exemplars: Exemplars,
    words: bool,
    columns: tuple[str, ...],
    ids: np.ndarray | None = None,
    around: int = 0,
) -> np.ndarray:
    """int64 [templates, columns], in recorded order. A word template's unit and contexts are spellings' codes.

    With ``ids``, of only the templates that hold those frames, and of so many ``around`` each.
    """
    segments = exemplars.words if words else exemplars.phones
    if ids is not None:
        rows = np.unique(segments.containing(ids - exemplars.first_id))
        rows = rows[rows >= 0, None]
        beside = np.clip(rows + np.arange(-around, around + 1), 0, len(segments.start) - 1)
        segments = segments.take(np.unique(beside[segments.utterance[beside] == segments.utterance[rows]]))
    units = np.column_stack([segments.unit, segments.left, segments.right])
    spellings, traits = exemplars.derive(_spelling_codes), exemplars.derive(_traits, columns)
    word = exemplars.words.containing(segments.start)
    table = np.column_stack(
        [
            np.column_stack([segments.start, segments.end, exemplars.first_frame[segments.utterance]])
            + exemplars.first_id,
            spellings[units] if words else units,
            np.where(word < 0, UNKNOWN, spellings[exemplars.words.unit[word]]),
            traits[segments.utterance],
        ]
    )
    return np.ascontiguousarray(table[table[:, UNIT] != SILENCE])


def _spelling_codes(exemplars: Exemplars) -> np.ndarray:
    return codes(exemplars.spellings)


def _traits(exemplars: Exemplars, columns: tuple[str, ...]) -> np.ndarray:
    utterances = exemplars.utterances
    named = ([dict(own).get(name) for own in utterances["columns"]] for name in columns)
    return np.column_stack(
        [codes(values) for values in (utterances["gender"], utterances["speaker"], *named)]
    )


def frames_of(exemplars: Exemplars, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of these spans of ids, end to end; and the spans within those."""
    lengths = spans[:, 1] - spans[:, 0]
    first = offsets_of(lengths)
    return ranges(spans[:, 0] - exemplars.first_id, lengths), np.column_stack([first[:-1], first[1:]])


def local_scales(gmms: Gmms, scaled: bool) -> np.ndarray:
    """float32 [states, dimensions + 1]: the distance to a frame of a state is (difference squared, 1) times its row.

    Scaled, that is the negative log density of a Gaussian that sits on the frame and has its state's variance.
    """
    weights = gmms.weights[:, None]
    mean = np.add.reduceat(weights * gmms.means, gmms.first[:-1])
    variance = np.add.reduceat(weights * (gmms.variances + gmms.means**2), gmms.first[:-1]) - mean**2
    variance = np.maximum(variance, 0.02) if scaled else np.ones_like(variance)
    return np.column_stack([0.5 / variance, 0.5 * np.log(2 * np.pi * variance).sum(axis=1)]).astype(
        np.float32
    )


def own_scales(exemplars: Exemplars, scaled: bool) -> np.ndarray:
    assert exemplars.mixtures
    return local_scales(Gmms.from_arrays(exemplars.mixtures), scaled)
