"""A segment's features on a worker: from the cache, or from its audio."""

from soundalike.audio.read import read_audio
from soundalike.corpus.segment import Segment
from soundalike.hmm.features.cache import cached_features
from soundalike.hmm.features.front_end import Features, FrontEnd


def features_of(
    segment: Segment, front_end: FrontEnd, warnings: list[str] | None = None, keep: bool = True
) -> Features:
    utterance, own = segment.utterance, list[str]()
    features = cached_features(
        segment, front_end, lambda: front_end.extract(read_audio(utterance, own.append)), own, keep=keep
    )
    if warnings is not None:
        warnings += own
    return features
