"""The decoder workers: inputs are cut into pieces, and each piece is recognised under one or more settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from soundalike import clock
from soundalike.audio.read import RATE, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.audio.vad import holds_speech
from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.recording import Problem, Recording, in_batches
from soundalike.decode.lattice import Lattice
from soundalike.errors import InputError
from soundalike.jobs.features import heard_features, read_piece
from soundalike.jobs.intake import warn
from soundalike.jobs.progress import progress
from soundalike.jobs.survey import DIED
from soundalike.jobs.workers import Served
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.passes import read, recognise
from soundalike.recognition.reading import Heard
from soundalike.recognition.settings import Settings

_LONGEST_PIECE = 36.0  # seconds
_BATCH_SECONDS = 12


class Request(NamedTuple):
    settings: Sequence[Settings]
    cite: bool = False  # find each word's sources
    lattices: bool = False  # send the lattices back
    threads: int = 1  # of the encoder


@dataclass
class Decoded:
    """One input under one set of settings. The words' times are seconds from the start of its file."""

    words: list[Heard] = field(default_factory=list)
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
    runner: Runner, served: Handle, inputs: Sequence[Recording | Problem], request: Request
) -> Iterator[list[Decoded]]:
    """For each input, in order, a result for each of the request's settings."""
    pieces = _cut(runner, inputs)
    flat = [piece for own in pieces if not isinstance(own, Problem) for piece in own]
    with progress("Recognising", sum(piece.duration for piece in flat)) as advance:
        results = _results(runner, served, flat, request)
        for own in pieces:
            totals = [
                Decoded(error=own.cause if isinstance(own, Problem) else None) for _ in request.settings
            ]
            for piece in () if isinstance(own, Problem) else own:
                for total, result in zip(totals, next(results), strict=True):
                    total.extend(result)
                advance(piece.duration)
            yield totals


def _results(
    runner: Runner, served: Handle, pieces: Sequence[Recording], request: Request
) -> Iterator[list[Decoded]]:
    for outcome in stream(
        runner, decode_batch, in_batches(pieces, _BATCH_SECONDS), served, runner.put(request)
    ):
        if outcome.died:
            yield [Decoded(error=DIED) for _ in request.settings]
            continue
        results, warnings = outcome.result
        for message in warnings:
            warn(message)
        yield from results


def _cut(runner: Runner, inputs: Sequence[Recording | Problem]) -> list[list[Recording] | Problem]:
    pieces = [one if isinstance(one, Problem) else [one] for one in inputs]
    long = {
        n: one for n, one in enumerate(inputs) if isinstance(one, Recording) and one.duration > _LONGEST_PIECE
    }
    for n, outcome in zip(long, stream(runner, _cut_one, ([one] for one in long.values())), strict=True):
        pieces[n], warnings = (Problem(long[n].utterance.id, DIED), []) if outcome.died else outcome.result
        for message in warnings:
            warn(message)
    return pieces


def _cut_one(batch: Sequence[Recording]) -> tuple[None, tuple[list[Recording] | Problem, list[str]]]:
    (whole,), pieces, warnings = batch, [], list[str]()
    utterance = whole.utterance
    try:
        for first, samples in cut_at_pauses(stream_audio(utterance, warnings.append), longest=_LONGEST_PIECE):
            start, end = ((utterance.start or 0) + sample / RATE for sample in (first, first + len(samples)))
            pieces.append(Recording(replace(utterance, start=start, end=end), whole.checksum, end - start))
    except InputError as error:
        return None, (Problem(utterance.id, str(error)), warnings)
    return None, (pieces, warnings)


def decode_batch(
    batch: Sequence[Recording], served: Served, request: Request
) -> tuple[None, tuple[list[list[Decoded]], list[str]]]:
    recogniser, results, warnings = served.recogniser(), [], list[str]()
    for piece in batch:
        started, known = clock.cpu_seconds(), len(warnings)
        try:
            piece, samples = read_piece(piece, served.store.isolated, warnings.append)
        except InputError as error:
            results.append([Decoded(error=str(error)) for _ in request.settings])
            continue
        if not holds_speech(samples):
            results.append([Decoded() for _ in request.settings])
            continue
        reading, own = clock.cpu_seconds() - started, []
        for _, group in groupby(request.settings, lambda one: (one.mixing, one.noise_model)):
            started, alike = clock.cpu_seconds(), list(group)
            features = heard_features(
                recogniser.model, piece, samples, alike[0], request.threads, warnings[known:]
            )
            hearing = Hearing(
                recogniser, recogniser.model.frames(features), letters=recogniser.model.letters(features)
            )
            shared = reading + clock.cpu_seconds() - started
            own += [_decoded(hearing, piece, settings, request, shared) for settings in alike]
        results.append(own)
    return None, (results, warnings)


def _decoded(
    hearing: Hearing, piece: Recording, settings: Settings, request: Request, shared: float
) -> Decoded:
    heard, bill = hearing.billed(recognise, settings, request.cite)
    lattices = [hearing.step(read, settings).lattice] if request.lattices else []
    step, origin = hearing.model.front_end.frame_seconds, piece.utterance.start or 0.0
    words = [word.in_seconds(origin, step) for word in heard]
    return Decoded(words, lattices, shared + sum(bill.values()), clock.peak_memory_mb())
