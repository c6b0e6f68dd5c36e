"""What is known of a template besides its frames: one row of numbers that means the same on every shard."""

import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from soundalike.acoustics.gmm import Mixtures
from soundalike.acoustics.states import SILENCE, SILENCE_NAME
from soundalike.retrieval.exemplars import Exemplars

# Columns. START, END and RECORDING are frame ids; the traits follow: gender, speaker, then any named columns.
START, END, RECORDING, UNIT, LEFT, RIGHT, SPELLING, TRAITS = range(8)
UNKNOWN = 0  # a trait that the corpus did not give


def codes(names: Iterable[str | None]) -> np.ndarray:
    """int64: equal for equal names, with no table to share."""
    return np.array(
        [1 + zlib.crc32(n.encode()) if n and n != SILENCE_NAME else UNKNOWN for n in names], np.int64
    )


def template_table(exemplars: Exemplars, words: bool, columns: Sequence[str]) -> np.ndarray:
    """int64 [templates, columns], in recorded order. A word template's unit and contexts are spellings' codes."""
    spellings, utterances = np.append(codes(exemplars.spellings), UNKNOWN), exemplars.utterances
    segments = exemplars.words if words else exemplars.phones
    units = np.column_stack([segments.unit, segments.left, segments.right])
    named = ([dict(own).get(name) for own in utterances["columns"]] for name in columns)
    traits = np.column_stack(
        [codes(values) for values in (utterances["gender"], utterances["speaker"], *named)]
    )
    table = np.column_stack(
        [
            np.column_stack([segments.start, segments.end, exemplars.first_frame[segments.utterance]])
            + exemplars.first_id,
            spellings[units] if words else units,
            spellings[np.append(exemplars.words.unit, -1)[exemplars.words.containing(segments.start)]],
            traits[segments.utterance],
        ]
    )
    return np.ascontiguousarray(table[table[:, UNIT] != SILENCE])


def local_scales(mixtures: Mixtures, scaled: bool) -> np.ndarray:
    """float32 [states, dimensions + 1]: the distance to a frame of a state is (difference squared, 1) times its row.

    Scaled, that is the negative log density of a Gaussian that sits on the frame and has its state's variance.
    """
    weights = mixtures.weights[:, None]
    mean = np.add.reduceat(weights * mixtures.means, mixtures.first[:-1])
    variance = (
        np.add.reduceat(weights * (mixtures.variances + mixtures.means**2), mixtures.first[:-1]) - mean**2
    )
    variance = np.maximum(variance, 0.02) if scaled else np.ones_like(variance)
    return np.column_stack([0.5 / variance, 0.5 * np.log(2 * np.pi * variance).sum(axis=1)]).astype(
        np.float32
    )


def own_scales(exemplars: Exemplars, scaled: bool) -> np.ndarray:
    assert exemplars.mixtures
    return local_scales(exemplars.mixtures, scaled)
