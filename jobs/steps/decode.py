"""The decoder workers: inputs are cut into pieces, and each piece is recognised under one or more settings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from soundalike import clock
from soundalike.audio.read import RATE, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.hmm.config import Config
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.engine import LONGEST_SEGMENT, Recognition, Speech, recognise
from soundalike.hmm.forced_alignment import aligner_of
from soundalike.hmm.model import Model
from soundalike.hmm.phones import with_phones
from soundalike.jobs.steps.features import Mixing, caching, features_of, speech_of
from soundalike.jobs.steps.load import warned
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.jobs.steps.workers import ServedStore
from soundalike.spool import Spool, spooled
from soundalike.stages import Sharing, StageRunner, directly
from soundalike.transcripts.transcript import Exemplar, Phone, Transcript, Word
from soundalike.whisper.engine import PretrainedModel
from soundalike.writing import truecased

_BATCH_SECONDS = 12


class Condition(NamedTuple):
    config: Config
    mixing: Mixing = Mixing()


class Request(NamedTuple):
    conditions: Sequence[Condition]
    cite: bool = False  # find each word's sources, and its spelling
    lattices: bool = False  # send the lattices back
    threads: int = 1  # of the encoder
    longest: float = LONGEST_SEGMENT  # seconds in a piece
    phones: bool = False  # time each word's phones


@dataclass
class Decoded:
    """One input under one set of settings. The words' times are seconds from the start of its file."""

    words: list[WordHypothesis] = field(default_factory=list)
    lattices: list[Lattice] = field(default_factory=list)
    cpu_seconds: float = 0.0  # as if it had shared nothing with the other settings
    peak_memory_mb: float = 0.0  # of the largest worker
    error: str | None = None

    def extend(self, later: "Decoded") -> None:
        self.error = self.error or later.error
        self.words = [] if self.error else self.words + later.words
        self.lattices += later.lattices
        self.cpu_seconds += later.cpu_seconds
        self.peak_memory_mb = max(self.peak_memory_mb, later.peak_memory_mb)


def decode(
    runner: Runner, served: Handle, inputs: Sequence[Segment | Failure], request: Request
) -> Iterator[list[Decoded]]:
    """For each input, in order, a result for each of the request's conditions."""
    pieces = cut(runner, inputs, request.longest)
    results = decode_pieces(runner, served, flat(pieces), request)
    for own in pieces:
        totals = [Decoded(error=own.cause if isinstance(own, Failure) else None) for _ in request.conditions]
        for _ in flat([own]):
            for total, result in zip(totals, next(results), strict=True):
                total.extend(result)
        yield totals


def decode_pieces(
    runner: Runner, served: Handle, pieces: Sequence[Segment], request: Request
) -> Iterator[list[Decoded]]:
    with progress("Recognising", sum(piece.duration for piece in pieces), speech=True) as advance:
        for outcome in stream(
            runner, decode_batch, in_batches(pieces, _BATCH_SECONDS), served, runner.put(request)
        ):
            advance(sum(piece.duration for piece in outcome.batch))
            died = [Decoded(error=DIED)] * len(request.conditions)
            yield from [died] if outcome.died else warned(outcome.result)


def transcript_of(
    utterance: Utterance, seconds: float, words: Sequence[WordHypothesis], error: str | None = None
) -> Transcript:
    def public(one: WordHypothesis) -> Word:
        cited = tuple(Exemplar(c.utterance.id, c.utterance.speaker, c.start, c.end) for c in one.citations)
        written = one.word if one.written is None else one.written
        phones = tuple(Phone(*phone) for phone in one.phones)
        return Word(
            one.word,
            one.start,
            one.end,
            round(one.confidence, 3),
            cited,
            written,
            one.spaced,
            phones,
            one.pretrained,
            one.new,
        )

    return Transcript.of(utterance, tuple(map(public, words)), seconds, error)


def flat(pieces: Sequence[list[Segment] | Failure]) -> Sequence[Segment]:
    return spooled(piece for own in pieces if isinstance(own, list) for piece in own)


def cut(
    runner: Runner, inputs: Sequence[Segment | Failure], longest: float
) -> Sequence[list[Segment] | Failure]:
    long = ([one] for one in inputs if isinstance(one, Segment) and one.duration > longest)
    outcomes, pieces = stream(runner, _cut_one, long, longest), Spool[list[Segment] | Failure]()
    for one in inputs:
        if isinstance(one, Failure) or one.duration <= longest:
            pieces.append(one if isinstance(one, Failure) else [one])
        else:
            outcome = next(outcomes)
            pieces.append(Failure(one.utterance.id, DIED) if outcome.died else warned(outcome.result))
    return pieces


def _cut_one(
    batch: Sequence[Segment], longest: float
) -> tuple[None, tuple[list[Segment] | Failure, list[str]]]:
    (whole,), pieces, warnings = batch, [], list[str]()
    utterance = whole.utterance
    try:
        for first, samples in cut_at_pauses(stream_audio(utterance, warnings.append), longest=longest):
            start, end = ((utterance.start or 0) + sample / RATE for sample in (first, first + len(samples)))
            pieces.append(Segment(replace(utterance, start=start, end=end), whole.checksum, end - start))
    except InputError as error:
        return None, (Failure(utterance.id, str(error)), warnings)
    return None, (pieces, warnings)


def decode_batch(
    batch: Sequence[Segment], served: ServedStore | PretrainedModel, request: Request
) -> tuple[None, tuple[list[list[Decoded]], list[str]]]:
    model, results, warnings = served.model if isinstance(served, ServedStore) else served, [], list[str]()
    for piece in batch:
        own = list[str]()
        results.append(list(_decoded(model, piece, request, own)))
        if request.phones and isinstance(served, ServedStore) and not served.store.isolated:
            _add_phones(served, piece, results[-1][0])
        warnings += own
    return None, (results, warnings)


def _add_phones(served: ServedStore, piece: Segment, result: Decoded) -> None:
    if result.words:
        model, origin = served.model, piece.utterance.start or 0.0
        lexicon = pronounced(served.store, {word.word for word in result.words}, model.lexicon)
        features = features_of(piece, model.front_end).values
        result.words = list(with_phones(aligner_of(model), result.words, lexicon, features, origin))


def _decoded(
    model: Model | PretrainedModel, piece: Segment, request: Request, warnings: list[str]
) -> Iterator[Decoded]:
    """The pipeline, with what a batch adds to it: reading, noise, the cache, sharing between conditions, and the bill."""
    started = clock.cpu_seconds()
    try:
        speech = speech_of(piece, warnings, trim=isinstance(model, Model) and model.trims)
    except InputError as error:
        yield from (Decoded(error=str(error)) for _ in request.conditions)
        return
    reading = clock.cpu_seconds() - started
    for mixing, alike in groupby(request.conditions, lambda condition: condition.mixing):
        run: StageRunner = Sharing() if len(request.conditions) > 1 else directly
        recognition = _recognition(model, piece, request, mixing.variant, warnings, run)
        for config, _ in alike:
            started = clock.cpu_seconds()
            words, lattice = recognition(
                config, speech._replace(samples=run(Mixing.apply, mixing, speech.samples))
            )
            words = truecased(words, model.truecaser) if request.cite and isinstance(model, Model) else words
            lattices = [lattice] if lattice and request.lattices else []
            yield Decoded(words, lattices, reading + clock.cpu_seconds() - started, clock.peak_memory_mb())


def _recognition(
    model: Model | PretrainedModel,
    piece: Segment,
    request: Request,
    variant: str,
    warnings: list[str],
    run: StageRunner,
) -> Callable[[Config, Speech], Recognition]:
    if isinstance(model, PretrainedModel):
        return lambda _, speech: Recognition(model.recognise(speech, request.threads), None)
    extract = caching(model.front_end, piece, warnings, variant, request.threads)
    return lambda config, speech: recognise(
        model, config, speech, extract, run, request.cite, request.threads
    )
