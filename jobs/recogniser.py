"""A recogniser for programs: loaded once, and given audio in any form."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from operator import methodcaller
from typing import NamedTuple, Self

import numpy as np

from soundalike.anchors import Anchored, anchor
from soundalike.audio.given import Audio, stream_given
from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.holder import LocalShards
from soundalike.cluster.process import one_core
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.files.locations import absolute, stem_of
from soundalike.hmm import engine as pipeline
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import Pretrained
from soundalike.hmm.long_text import passages_by_piece, refined
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.jobs.align import check_alignable, is_long, reported, stands
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Chosen, Wanted, choosing
from soundalike.jobs.steps.decode import transcript_of
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.long_recordings import can_refine, listener_of
from soundalike.jobs.steps.resolve import MethodRequest
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.storage.exemplars import StoredExemplars
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.text.word_list import WordList
from soundalike.transcripts.transcript import Transcript
from soundalike.whisper.engine import PretrainedModel
from soundalike.whisper.model import LONGEST
from soundalike.writing import as_written, truecased


class _Loaded(NamedTuple):
    chosen: Chosen
    model: Model | PretrainedModel
    network: object  # the pretrained one stays loaded while it is held

    def recognise(self, samples: np.ndarray, start: float) -> list[WordHypothesis]:
        if isinstance(self.model, PretrainedModel):
            return self.model.recognise(pipeline.detect_speech(samples, start))
        speech = pipeline.detect_speech(samples, start, trim=self.model.trims)
        found = pipeline.recognise(self.model, self.chosen.config, speech, self.model.front_end.extract)
        return truecased(found.words, self.model.truecaser)

    def align(self, utterance: Utterance, samples: np.ndarray) -> Transcript:
        source, text, seconds = self.chosen.source, utterance.text or "", len(samples) / RATE
        words = load.orthography_for(store := check_alignable(source), [utterance]).words(text)
        if cause := load.unusable(words):
            raise InputError(cause)
        lexicon = (
            pronounced(store, words, self.model.lexicon) if store and isinstance(self.model, Model) else None
        )
        if is_long(source, seconds) and stands(
            source, found := self._anchored(samples, words, lexicon), seconds
        ):
            return reported(utterance, seconds, words, found)
        speech = pipeline.detect_speech(samples, 0.0)
        if isinstance(self.model, PretrainedModel):
            timed, doubt = self.model.align(text, speech)
        else:
            assert lexicon is not None
            if cause := load.unspeakable(words, lexicon):
                raise InputError(cause)
            timed, doubt = pipeline.align(self.model, words, lexicon, speech, self.model.front_end.extract)
        if doubt:
            warn(f"{utterance.id or 'the audio'}: {doubt}")
        return transcript_of(utterance, seconds, as_written(timed, text))

    def _anchored(self, samples: np.ndarray, text: list[str], lexicon: Lexicon | None) -> Anchored:
        """As `long_recordings.aligned`, with no cache."""
        source, pieces = (
            self.chosen.source,
            [(first / RATE, own) for first, own in cut_at_pauses([samples], longest=LONGEST)],
        )
        listener, heard = listener_of(source, text, lexicon), []
        for start, own in pieces:
            heard += listener.hear(pipeline.detect_speech(own, start), methodcaller("extract", own))
        anchored, edges = anchor(text, heard), [*(start for start, _ in pieces), len(samples) / RATE]
        if isinstance(source, Store) and can_refine(source):
            assert isinstance(self.model, Model) and lexicon is not None
            for (start, own), passages in zip(pieces, passages_by_piece(anchored, edges), strict=True):
                if not passages:
                    continue
                for place, word in refined(
                    self.model, lexicon, front_end_of(source).extract(own), start, passages
                ):
                    anchored.words[place] = word
        return anchored


class Recogniser:
    """A store, or a pretrained model alone, in memory. Any number of threads may use it, each on one core.

    It starts no Ray, caches no features, holds no lock, and does not see changes to the store until `reload`.

    Args:
        store, model, language, method, settings, grammar, words: As for `transcribe`.

    Example:
        >>> with soundalike.Recogniser("my-store") as recogniser:
        ...     print(recogniser.transcribe(samples, sample_rate=44100).text)
    """

    def __init__(
        self,
        store: Location | None = None,
        *,
        model: Location | None = None,
        language: str | None = None,
        method: str = "best",
        settings: Mapping[str, float | str] | None = None,
        grammar: Location | None = None,
        words: WordList | None = None,
    ) -> None:
        if not (
            isinstance(method, str)
            and isinstance(language, str | None)
            and isinstance(settings, Mapping | None)
        ):
            raise InputError("method and language must be names, and settings a mapping from names to values")
        name = model if isinstance(model, str) and not os.path.isdir(model) else _path("model", model)
        listed = list(words) if isinstance(words, Iterator) else words  # `reload` reads it again
        request = MethodRequest(method, dict(settings or {}), _path("grammar", grammar))
        self._wanted, self._reloading = (
            Wanted(_path("store", store), name, language, request, listed),
            threading.Lock(),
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
        with self._using() as loaded:
            words, end, blocks = [], 0, stream_given(audio, sample_rate, warn)
            for first, samples in cut_at_pauses(blocks, longest=loaded.chosen.longest):
                words += loaded.recognise(samples, first / RATE)
                end = first + len(samples)
        return transcript_of(_utterance(audio), end / RATE, words)

    def align(self, audio: Audio, text: str, sample_rate: int | None = None) -> Transcript:
        """The words of ``text`` with their times, and low confidence where they do not fit. Audio is as for `transcribe`."""
        if not isinstance(text, str):
            raise InputError(f"text must be a string, not {type(text).__name__}")
        with self._using() as loaded:
            samples = np.concatenate(list(stream_given(audio, sample_rate, warn)))
            return loaded.align(replace(_utterance(audio), text=text), samples)

    def reload(self) -> None:
        """Take up the store as it now is. Calls that have begun finish with the old one, which also stays if this fails."""
        with self._reloading, choosing(self._wanted, None, "none") as (source, config), one_core():
            if isinstance(source, PretrainedModel):
                self._loaded = _Loaded(Chosen(source), source, source.whisper.load())
                return
            store = source.in_memory()
            (shards := LocalShards(store)).map(StoredExemplars.hold_files)
            model = Model(store).serving(LoadedShards.of(shards, store.fitted.states, store.counts))
            pipeline.warm_up(model, config)
            encoder = own.load() if isinstance(own := front_end_of(store), Pretrained) else None
            self._loaded = _Loaded(Chosen(store, config), model, encoder)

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


def _path(what: str, location: object) -> str | None:
    if not isinstance(location, str | os.PathLike | None):
        raise InputError(f"{what} must be a path or URL, not {type(location).__name__}")
    return None if location is None else absolute(location)


def _utterance(audio: Audio) -> Utterance:
    location = absolute(audio) if isinstance(audio, str | os.PathLike) else ""
    return Utterance(location and stem_of(location), location)
