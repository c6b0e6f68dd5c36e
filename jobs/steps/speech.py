"""Read a segment's speech on a worker, and mix noise into it for an evaluation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soundalike.audio.mixing import mixed
from soundalike.audio.read import probe_audio, read_audio
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.engine import Encoding, Spans, Speech, detect_speech
from soundalike.errors import InputError
from soundalike.files.locations import absolute
from soundalike.jobs.steps.load import Location, warn


class Mixing(NamedTuple):
    """The noise that an evaluation mixes into its input. With no ``noise``, none."""

    noise: str = ""  # where the recording is
    checksum: str = ""
    snr: float = 0.0
    seed: int = 0

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return (
            mixed(samples, _noise(self.noise, self.checksum), self.snr, self.seed) if self.noise else samples
        )

    def noisy(self, speech: Speech) -> Speech:
        variant = f"+{self.checksum[:16]}-{self.snr}-{self.seed}"
        return speech._replace(samples=self.apply(speech.samples), variant=variant) if self.noise else speech


def speech_of(segment: Segment, warnings: list[str], activity: tuple[Spans, Spans] | None = None) -> Speech:
    """Audio that gives a warning is kept out of the feature cache, so that the next job warns too.

    ``activity`` is what the voice activity detector has found in it before.
    """
    known, start = len(warnings), segment.utterance.start or 0.0
    if kept := segment.utterance.kept:
        from soundalike.corpus.parts import kept_frames

        language, spans, possible, encodings = kept_frames(kept[0])
        return Speech(
            np.empty(0, np.float32),
            start,
            spans,
            possible,
            encodings=[Encoding(*one) for one in encodings],
            language=language,
        )
    samples = read_audio(segment.utterance, warnings.append)
    speech = detect_speech(samples, start) if activity is None else Speech(samples, start, *activity)
    return speech._replace(source=segment) if len(warnings) == known else speech


def mixing_of(noise: Location | None, snr: float | None, seed: int) -> Mixing:
    if noise is None and snr is None:
        return Mixing()
    if noise is None or snr is None:
        raise InputError("to mix in noise, give both the noise and the SNR")
    if not -100 <= snr <= 200 or seed < 0:
        raise InputError(f"the SNR must be from -100 to 200 dB and the seed at least 0, not {snr} and {seed}")
    segment = Utterance("", absolute(noise))
    if not read_audio(segment, warn).std():
        raise InputError(f"{segment.audio}: it is silent, so it cannot be mixed in at an SNR")
    return Mixing(segment.audio, probe_audio(segment).checksum, float(snr), seed)


@lru_cache(maxsize=4)
def _noise(location: str, checksum: str) -> np.ndarray:
    return read_audio(Utterance("", location), lambda _: None)
