"""A front end's features, through the feature cache."""

from collections.abc import Callable, Sized
from functools import partial

import numpy as np

from soundalike.corpus.segment import Segment
from soundalike.engine import Speech
from soundalike.feature_cache import find_features, keep_features
from soundalike.hmm.features.front_end import Features, FrontEnd
from soundalike.rescoring.ctc import CtcPosteriors

_VERSION = 3  # rises when some audio is read differently, or features are laid out differently


def cached_features(
    segment: Segment,
    front_end: FrontEnd,
    compute: Callable[[], Features],
    warnings: Sized = (),
    variant: str = "",
    keep: bool = True,
) -> Features:
    """The features of the utterance's span and channel. ``variant`` names whatever else was done to its samples.

    If computing them leaves ``warnings``, they are not kept, so that the next job warns too.
    """
    utterance = segment.utterance
    span = "".join("_" if x is None else f"_{x}" for x in (utterance.start, utterance.end, utterance.channel))
    span += "" if utterance.track is None else f"_track{utterance.track}"
    name = f"{_VERSION}-{front_end.key}{variant}{span}"
    if found := find_features(segment, name, 2):
        values, more = found
        if front_end.letters:
            return Features(values, CtcPosteriors(front_end.letters, more))
        return Features(values, states=more if more.size else None)
    values, ctc, states = features = compute()
    if keep and not len(warnings):
        more = ctc.log_probabilities if ctc else np.empty(0) if states is None else states
        keep_features(segment, name, [values, more])
    return features


def speech_features(front_end: FrontEnd, speech: Speech, threads: int = 1) -> Features:
    """Through the cache, if the speech has a source."""
    extract = partial(front_end.extract, speech.samples, threads)
    return (
        cached_features(speech.source, front_end, extract, (), speech.variant) if speech.source else extract()
    )
