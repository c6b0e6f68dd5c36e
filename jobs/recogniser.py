"""The one driver, which every command and worker goes through:

audio -> speech segments -> language -> engine -> words, times, confidence, exemplars
"""

import copy
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.resources import files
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
from soundalike.engine import Engine, Options, Recognition, Speech, WordHypothesis, detect_speech
from soundalike.errors import InputError
from soundalike.files.locations import absolute, stem_of
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import BEST, Choice, MethodRequest, Setup, choosing, whisper_engine
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.routing import first_language, foreign_letters, reconsidered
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
_FOREIGN_COST = 3.0  # nats for a letter that a detected language lacks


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
        self._choice = Choice(_path("store", store), name, language, request, listed)
        self._reloading = threading.Lock()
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
            found, seconds = own.hypotheses(audio, sample_rate)
        return transcript_of(_utterance(audio), seconds, found, language=own.setup.options.language)

    def hypotheses(self, audio: Audio, sample_rate: int | None = None) -> tuple[list[WordHypothesis], float]:
        """The words with all that is known of them, and the seconds of audio."""
        found, seconds, tally = [], 0.0, self.tally()
        for segments in _speech_segments(stream_given(audio, sample_rate, warn), self.setup.longest):
            languages = stretches_of(tally, list(map(self.listen, segments)), [("", None)] * len(segments))
            found += [word for result in self.recognise(segments, languages) for word in result.words]
            seconds = segments[-1].end
        return found, seconds

    def listen(self, speech: Speech, threads: int = 1) -> Phrases | None:
        """The evidence for a segment's language, unless that is given or it holds no speech."""
        detector = self.detector
        speech = speech if speech.spans or not self.engine.rejects_noise else speech.leniently()
        return (
            detector.listen(speech, threads) if detector and speech.spans and not speech.encodings else None
        )

    def recognise(
        self, segments: Sequence[Speech], languages: Sequence[Sequence[Stretch]], **changes: Any
    ) -> list[Recognition]:
        """The words of each segment, whose stretches have these languages. ``changes`` are to the `Options`."""
        options = replace(self.setup.options, **changes)
        parts = [
            _Part(n, *part)
            for n, pair in enumerate(zip(segments, languages, strict=True))
            for part in options.run(_parts, *pair)
        ]
        if options.language:
            results = self._in_languages([(part.speech, options.language) for part in parts], options)
        else:
            results = self._in_guessed_languages(parts, replace(options, detected=True))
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
        words = [
            word if speech.leniently().covers(word) else word._replace(confidence=0.0)
            for word in aligned.words
        ]
        if doubt := aligned._replace(words=words).doubt:
            warn(f"{utterance.id or 'the audio'}: {doubt}")
        return transcript_of(
            utterance, speech.end - speech.start, as_written(words, text), language=options.language
        )

    def align_pieces(
        self, utterance: Utterance, pieces: long_alignment.Pieces, orthography: Orthography
    ) -> Transcript | None:
        """None if it is better forced whole: an engine may be able to align speech that it cannot recognise."""
        (engine, options) = self._aligner(pieces, orthography, None)
        text = orthography.words(utterance.text or "")
        found = long_alignment.anchored(engine, options, pieces, text)
        seconds = pieces.edges[-1] - pieces.edges[0]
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

    def warm_up(self) -> None:
        """Compile and load what the first call would otherwise wait for."""
        self.transcribe(
            str(files("soundalike.jobs") / "data" / "demo" / "ada-02.opus"),
            language="en" if self.setup.fallback else None,
        )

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
        has_fallback = bool(self.setup.fallback)
        for language in {
            first_language(one, has_fallback) if one else self.setup.options.language for one in languages
        }:
            self._engine_for(language).fetch()

    def _in_guessed_languages(self, parts: Sequence["_Part"], options: Options) -> list[Recognition]:
        """What an engine writes may change the guess. A second pass starts from its frames, if it has them."""
        has_fallback, again = bool(self.setup.fallback), dict[int, tuple[Speech, str | None]]()
        first = [
            (part.speech, first_language(part.guess, has_fallback) if part.guess else None) for part in parts
        ]
        results = self._in_languages(first, replace(options, foreign_cost=0))
        for m, ((_, speech, guess), (words, _, encodings)) in enumerate(zip(parts, results, strict=True)):
            if guess and encodings:
                language = reconsidered(guess, words, has_fallback and bool(speech.spans))
                if language != first[m][1] or any(foreign_letters(word.word, language) for word in words):
                    again[m] = speech._replace(encodings=encodings), language
        for m, result in zip(
            again,
            self._in_languages(list(again.values()), replace(options, foreign_cost=_FOREIGN_COST)),
            strict=True,
        ):
            results[m] = result
        return results

    def _in_languages(
        self, parts: Sequence[tuple[Speech, str | None]], options: Options
    ) -> list[Recognition]:
        """Each language's parts go to their engine as one batch."""
        results = [Recognition([]) for _ in parts]
        for language in dict.fromkeys(language for _, language in parts):
            engine = self._engine_for(language)
            own = {
                m: speech if engine.rejects_noise else options.run(Speech.trimmed, speech)
                for m, (speech, code) in enumerate(parts)
                if code == language
            }
            heard = {m: speech.leniently() if engine.rejects_noise else speech for m, speech in own.items()}
            if spoken := [m for m in own if heard[m].spans]:
                found = engine.recognise([own[m] for m in spoken], replace(options, language=language))
                for m, result in zip(spoken, found, strict=True):
                    kept = (heard[m].confined(word) for word in result.words if heard[m].covers(word))
                    results[m] = result._replace(
                        words=[word._replace(language=word.language or language) for word in kept]
                    )
        return results

    def _engine_for(self, language: str | None) -> Engine:
        return self._open.engine_for(language)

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


class _Part(NamedTuple):
    segment: int
    speech: Speech
    guess: Guess | None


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
    if speech.encodings:
        return [(speech, Guess(((speech.language, 0.0),)) if speech.language else None)]
    if len(stretches) < 2:
        parts = [(speech, stretches[0].guess if stretches else None)]
    else:
        starts = [speech.start, *(one.end for one in stretches)]
        parts = [
            (speech.between(start, one.end), one.guess) for start, one in zip(starts, stretches, strict=False)
        ]
    return parts


def _path(what: str, location: object) -> str | None:
    if not isinstance(location, str | os.PathLike | None):
        raise InputError(f"{what} must be a path or URL, not {type(location).__name__}")
    return None if location is None else absolute(location)


def _utterance(audio: Audio) -> Utterance:
    location = absolute(audio) if isinstance(audio, str | os.PathLike) else ""
    return Utterance(location and stem_of(location), location)
