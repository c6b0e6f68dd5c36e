"""The one driver, which every command and worker goes through:

audio -> speech segments -> language -> engine -> words, times, confidence, exemplars
"""

import copy
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from soundalike import long_alignment
from soundalike.audio.given import Audio, stream_given
from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.holder import LocalShards
from soundalike.cluster.process import one_core
from soundalike.corpus.utterance import Utterance
from soundalike.engine import Engine, Options, Recognition, Speech, detect_speech
from soundalike.errors import InputError
from soundalike.files.locations import absolute, stem_of
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import BEST, Choice, MethodRequest, Setup, choosing, whisper_engine
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.transcripts import anchored_transcript, transcript_of
from soundalike.languages.detection import Guess, LanguageTally
from soundalike.languages.stretches import Phrases, Stretch, stretches_of
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.exemplars import StoredExemplars
from soundalike.text.orthography import Orthography
from soundalike.text.word_list import WordList
from soundalike.transcripts.transcript import Transcript
from soundalike.writing import as_written

_SEGMENTS_AT_ONCE = 8  # of a long recording
_SURELY_OTHER = 9.0  # log odds of a language that the main engine lacks, from which it is not even tried
_DOUBTFUL, _DOUBT_WEIGHT = 0.62, 30.0  # its mean confidence that leaves those odds as they are, and the slope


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
        method: str = BEST,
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
        self._choice, self._reloading = (
            Choice(_path("store", store), name, language, request, listed),
            threading.Lock(),
        )
        self.reload()

    @classmethod
    def for_workers(cls, setup: Setup, shards: Shards | None = None) -> Self:
        """A batch job's. It is small enough to send to each worker, and loads its weights there."""
        recogniser = cls.__new__(cls)
        light = setup._replace(store=setup.store and setup.store.changed(shards=()))
        recogniser._state = _State(light, setup.engine(shards))
        return recogniser

    def transcribe(
        self,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        language: str | None = None,
        words: WordList | None = None,
    ) -> Transcript:
        """The words of a recording of any length.

        Args:
            audio: A path or URL, a file's bytes, a binary file object, or an array of float or integer
                samples with one or more channels.
            sample_rate: In Hz; for an array, and only for that.
            language, words: For this call, as for `transcribe`.

        Raises:
            InputError: The audio cannot be used; the message names the cause.
        """
        with self._call(language, words) as own:
            found, end, tally = [], 0.0, own.tally()
            for segments in _speech_segments(stream_given(audio, sample_rate, warn), own.setup.longest):
                languages = stretches_of(tally, list(map(own.listen, segments)), [("", None)] * len(segments))
                found += [word for result in own.recognise(segments, languages) for word in result.words]
                end = segments[-1].end
        return transcript_of(_utterance(audio), end, found, language=own.setup.options.language)

    def listen(self, speech: Speech, threads: int = 1) -> Phrases | None:
        """The evidence for a segment's language, unless that is given or it holds no speech."""
        detector = self.detector
        return detector.listen(speech, threads) if detector and speech.spans else None

    def recognise(
        self, segments: Sequence[Speech], languages: Sequence[Sequence[Stretch]], **changes: Any
    ) -> list[Recognition]:
        """The words of each segment, whose stretches have these languages. ``changes`` are to the `Options`."""
        options = replace(self.setup.options, **changes)
        parts = [
            (n, *part)
            for n, pair in enumerate(zip(segments, languages, strict=True))
            for part in options.run(_parts, *pair)
        ]
        results = self._in_languages(
            [(speech, self._first_try(guess)) for _, speech, guess in parts], options
        )
        others = {m: self._second_try(guess, results[m]) for m, (_, _, guess) in enumerate(parts)}
        again = [m for m, language in others.items() if language]
        redone = self._in_languages([(parts[m][1], others[m]) for m in again], options)
        for m, result in zip(again, redone, strict=True):
            results[m] = result
        joined = [Recognition([]) for _ in segments]
        for (n, _, _), (words, lattice, encodings) in zip(parts, results, strict=True):
            joined[n] = Recognition(joined[n].words + words, lattice, [*joined[n].encodings, *encodings])
        return joined

    def align(self, audio: Audio, text: str, sample_rate: int | None = None) -> Transcript:
        """The words of ``text`` with their times, and low confidence where they do not fit. Audio is as for `transcribe`."""
        if not isinstance(text, str):
            raise InputError(f"text must be a string, not {type(text).__name__}")
        with self._call() as own:
            utterance = replace(_utterance(audio), text=text)
            orthography = load.orthography_for(own.setup.store, [utterance])
            if cause := load.unusable(orthography.words(text)):
                raise InputError(cause)
            samples = np.concatenate(list(stream_given(audio, sample_rate, warn)))
            pieces = long_alignment.PiecesInMemory.of(samples) if own.is_long(len(samples) / RATE) else None
            if found := pieces and own.align_pieces(utterance, pieces, orthography):
                return found
            return own.align_whole(utterance, detect_speech(samples, 0.0), orthography, warn)

    def is_long(self, seconds: float) -> bool:
        """Whether a recording is aligned in pieces."""
        if self.setup.store and self.setup.store.isolated:
            raise InputError("a store of isolated words has no phones to align with")
        return seconds > min(long_alignment.LONG, self.engine.longest_aligned)

    def align_whole(
        self,
        utterance: Utterance,
        speech: Speech,
        orthography: Orthography,
        warn: Callable[[str], None],
        tally: LanguageTally | None = None,
    ) -> Transcript:
        engine, options = self._aligner(long_alignment.PiecesInMemory([speech]), orthography, tally)
        aligned = engine.align(speech, text := utterance.text or "", options)
        words = [word if speech.covers(word) else word._replace(confidence=0.0) for word in aligned.words]
        if doubt := aligned._replace(words=words).doubt:
            warn(f"{utterance.id or 'the audio'}: {doubt}")
        return transcript_of(
            utterance, speech.end - speech.start, as_written(words, text), language=options.language
        )

    def align_pieces(
        self, utterance: Utterance, pieces: long_alignment.Pieces, orthography: Orthography
    ) -> Transcript | None:
        """None if it is better forced whole: an engine may be able to align speech that it cannot recognise."""
        (engine, options), text = (
            self._aligner(pieces, orthography, None),
            orthography.words(utterance.text or ""),
        )
        found, seconds = (
            long_alignment.anchored(engine, options, pieces, text),
            pieces.edges[-1] - pieces.edges[0],
        )
        if found.heard_share < long_alignment.ENOUGH and seconds <= engine.longest_aligned:
            return None
        return anchored_transcript(
            utterance, seconds, text, long_alignment.refined(engine, pieces, found), options.language
        )

    def _aligner(
        self, pieces: long_alignment.Pieces, orthography: Orthography, tally: LanguageTally | None
    ) -> tuple[Engine, Options]:
        """The engine for a known text. An English one needs no detection, and for any other a few pieces do."""
        language = self.setup.options.language
        if detector := self.detector:
            language = (
                "en"
                if orthography.english
                else long_alignment.language_of(pieces, detector.listen, tally or detector.tally())
            )
        return self._engine_for(language), replace(
            self.setup.options, language=language, orthography=orthography
        )

    def reload(self) -> None:
        """Take up the store as it now is. Calls that have begun finish with the old one, which also stays if this fails."""
        with self._reloading, choosing(self._choice) as setup, one_core():
            shards = None
            if setup.store:
                setup = setup._replace(store=(store := setup.store.in_memory()))
                (shards := LocalShards(store)).map(StoredExemplars.hold_files)
            state = _State(setup, setup.engine(shards, shared=False), shards)
            self._state: _State | None = state._replace(weights=state.load(setup.options.language))

    def close(self) -> None:
        """Free its memory. `reload` opens it again."""
        with self._reloading:
            self._state = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def setup(self) -> Setup:
        return self._open.setup

    @property
    def engine(self) -> Engine:
        return self._open.engine

    @property
    def detector(self) -> Any:
        return None if self.setup.options.language else self.setup.detector

    def tally(self) -> LanguageTally | None:
        """In which one job's languages are decided."""
        return self.detector and self.detector.tally()

    def fetch(self, languages: Iterable[Guess | None]) -> None:
        """Download and convert what these languages need, before any worker waits for it."""
        for language in set(map(self._first_try, languages)):
            self._engine_for(language).fetch()

    def _in_languages(
        self, parts: Sequence[tuple[Speech, str | None]], options: Options
    ) -> list[Recognition]:
        """Each language's parts go to their engine as one batch."""
        results = {}
        for language in dict.fromkeys(language for _, language in parts):
            own = {m: speech for m, (speech, code) in enumerate(parts) if code == language}
            engine, detected = self._engine_for(language), options.language is None
            found = engine.recognise(
                list(own.values()), replace(options, language=language, detected=detected)
            )
            for (m, speech), result in zip(own.items(), found, strict=True):
                kept = (speech.confined(word) for word in result.words if speech.covers(word))
                results[m] = result._replace(words=[word._replace(language=language) for word in kept])
        return [results[m] for m in range(len(parts))]

    def _engine_for(self, language: str | None) -> Engine:
        return self._open.engine_for(language)

    def _first_try(self, guess: Guess | None) -> str | None:
        if guess is None:
            return self.setup.options.language
        return (
            guess.language if guess.other_log_odds > _SURELY_OTHER or not self.setup.fallback else guess.known
        )

    def _second_try(self, guess: Guess | None, result: Recognition) -> str | None:
        """The main engine cannot say that it does not know a language, but it is unsure of the nonsense that it writes."""
        if not (guess and guess.other and self.setup.fallback) or self._first_try(guess) == guess.other:
            return None
        confidence = np.mean([word.confidence for word in result.words] or [_DOUBTFUL])
        return (
            guess.other
            if guess.other_log_odds + _DOUBT_WEIGHT * min(_DOUBTFUL - confidence, 0.1) > 0
            else None
        )

    @property
    def _open(self) -> "_State":
        if self._state is None:
            raise InputError("this Recogniser is closed")
        return self._state

    @contextmanager
    def _call(self, language: str | None = None, words: WordList | None = None) -> Iterator[Self]:
        """A copy for one call, which no `reload` or `close` changes."""
        own, state = copy.copy(self), self._open
        with one_core():
            setup = state.setup.with_call(language, words)
            engine = (
                state.engine if setup.store is state.setup.store else setup.engine(state.shards, shared=False)
            )
            own._state = state._replace(setup=setup, engine=engine)
            yield own


class _State(NamedTuple):
    setup: Setup
    engine: Engine
    shards: Shards | None = None
    weights: object = None  # they stay loaded while they are held

    def engine_for(self, language: str | None) -> Engine:
        fallback, detector = self.setup.fallback, self.setup.detector
        return (
            whisper_engine(fallback)
            if fallback and detector and language and language not in detector.known
            else self.engine
        )

    def load(self, language: str | None) -> object:
        detector = None if language else self.setup.detector
        return self.engine_for(language).load(self.setup.options), detector and detector.whisper.load()


def _speech_segments(blocks: Iterable[np.ndarray], longest: float) -> Iterator[list[Speech]]:
    """A stream of samples, cut at its pauses, a few segments at a time."""
    for _, pieces in groupby(
        enumerate(cut_at_pauses(blocks, longest=longest)), lambda pair: pair[0] // _SEGMENTS_AT_ONCE
    ):
        yield [detect_speech(samples, first / RATE) for _, (first, samples) in pieces]


def _parts(speech: Speech, stretches: Sequence[Stretch]) -> list[tuple[Speech, Guess | None]]:
    """The segment's speech, cut where its language changes."""
    if speech.encodings or len(stretches) < 2:
        parts = [(speech, stretches[0].guess if stretches else None)]
    else:
        starts = [speech.start, *(one.end for one in stretches)]
        parts = [
            (speech.between(start, one.end), one.guess) for start, one in zip(starts, stretches, strict=False)
        ]
    return [(part if part.encodings else part.trimmed(), guess) for part, guess in parts if part.spans]


def _path(what: str, location: object) -> str | None:
    if not isinstance(location, str | os.PathLike | None):
        raise InputError(f"{what} must be a path or URL, not {type(location).__name__}")
    return None if location is None else absolute(location)


def _utterance(audio: Audio) -> Utterance:
    location = absolute(audio) if isinstance(audio, str | os.PathLike) else ""
    return Utterance(location and stem_of(location), location)
