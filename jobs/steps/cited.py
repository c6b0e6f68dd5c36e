"""Read the stored speech that a word cites."""

from dataclasses import replace

import numpy as np

from soundalike.audio.read import probe_audio, read_audio
from soundalike.errors import InputError
from soundalike.retrieval.citations import Citation


def cited_sound(source: Citation) -> np.ndarray | None:
    """None if the recording has moved, or is no longer the one that was stored."""
    try:
        if probe_audio(source.utterance).checksum == source.checksum:
            return read_audio(replace(source.utterance, start=source.start, end=source.end), lambda _: None)
    except InputError:
        pass
    return None
