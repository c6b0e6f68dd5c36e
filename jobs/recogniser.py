"""A recogniser for programs: loaded once, and given audio in any form."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np

from soundalike.audio.given import Audio, stream_given
from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.holder import ShardHolder
from soundalike.cluster.process import one_core
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import absolute, stem_of
from soundalike.jobs.align import check_alignable
from soundalike.jobs.steps import load
from soundalike.jobs.steps.decode import transcript_of
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.on_demand import open_for
from soundalike.jobs.steps.resolve import MethodRequest, resolve
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.language.text import normalise
from soundalike.pretrained.encoder import Pretrained
from soundalike.recognition import pipeline
from soundalike.recognition.config import Config
from soundalike.recognition.model import Model
from soundalike.scorers.acoustic_model import Served
from soundalike.storage.store import Store
from soundalike.transcripts.transcript import Transcript


class _Loaded(NamedTuple):
    store: Store
    model: Model
    config: Config
    encoder: object  # it stays loaded while it is held


class Recogniser:
    """A store in memory. Any number of threads may use it, each on one core; it starts no Ray and caches no features.

    It holds no lock, and does not see changes to the store until `reload`.

    Args:
        store: What `build` made.
        method, settings, grammar: As for `transcribe`.

    Example:
        >>> with soundalike.Recogniser("my-store") as recogniser:
        ...     print(recogniser.transcribe(samples, sample_rate=44100).text)
    """

    def __init__(
        self,
        store: Location,
        *,
        method: str = "best",
        settings: Mapping[str, float | str] | None = None,
        grammar: Location | None = None,
    ) -> None:
        if not (isinstance(method, str) and isinstance(settings, Mapping | None)):
            raise InputError("method must be a name, and settings a mapping from names to values")
        self._location, self._reloading = _path("store", store), threading.Lock()
        self._request = MethodRequest(
            method, dict(settings or {}), None if grammar is None else _path("grammar", grammar)
        )
        self._loaded: _Loaded | None = None
        self.reload()

    def transcribe(self, audio: Audio, sample_rate: int | None = None) -> Transcript:
        """The words of a recording of any length.

        Args:
            audio: A path or URL, a file's bytes, a binary file object, or an array of float or integer
                samples with one or more channels.
            sample_rate: In Hz; for an array, and only for that.

        Raises:
            InputError: The audio cannot be used; the message names the cause.
        """
        with self._using() as (_, model, config, _):
            words, end, blocks = [], 0, stream_given(audio, sample_rate, warn)
            for first, samples in cut_at_pauses(blocks, longest=pipeline.LONGEST_SEGMENT):
                speech = pipeline.detect_speech(model, samples, first / RATE)
                words += pipeline.recognise(model, config, speech, model.front_end.extract).words
                end = first + len(samples)
        return transcript_of(_utterance(audio), end / RATE, words)

    def align(self, audio: Audio, text: str, sample_rate: int | None = None) -> Transcript:
        """The words of ``text`` with their times, and low confidence where they do not fit. Audio is as for `transcribe`."""
        if not isinstance(text, str):
            raise InputError(f"text must be a string, not {type(text).__name__}")
        with self._using() as (store, model, _, _):
            check_alignable(store)
            words, utterance = normalise(text, english=store.manifest.english), _utterance(audio)
            samples = np.concatenate(list(stream_given(audio, sample_rate, warn)))
            lexicon = pronounced(store, words, model.lexicon)
            if cause := load.unusable(words, len(samples) / RATE) or load.unspeakable(words, lexicon):
                raise InputError(cause)
            timed, doubt = pipeline.align(
                model, words, lexicon, pipeline.detect_speech(model, samples, 0), model.front_end.extract
            )
        if doubt:
            warn(f"{utterance.id or 'the audio'}: {doubt}")
        return transcript_of(utterance, len(samples) / RATE, timed)

    def reload(self) -> None:
        """Take up the store as it now is. Calls that have begun finish with the old one, which also stays if this fails."""
        with self._reloading, open_for(self._location, self._request, None, "none") as opened, one_core():
            store, config = opened.in_memory(), resolve(opened, self._request)
            model = Model(store).serving(Served.of(ShardHolder(store), store.fitted.states))
            pipeline.warm_up(model, config)
            encoder = model.front_end.load() if isinstance(model.front_end, Pretrained) else None
            self._loaded = _Loaded(store, model, config, encoder)

    def close(self) -> None:
        """Free its memory. `reload` opens it again."""
        with self._reloading:
            self._loaded = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _using(self) -> Iterator[_Loaded]:
        if (loaded := self._loaded) is None:
            raise InputError("this Recogniser is closed")
        with one_core():
            yield loaded


def _path(what: str, location: object) -> str:
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"{what} must be a path or URL, not {type(location).__name__}")
    return absolute(location)


def _utterance(audio: Audio) -> Utterance:
    location = absolute(audio) if isinstance(audio, str | os.PathLike) else ""
    return Utterance(location and stem_of(location), location)
