"""The decoder workers: inputs are cut into pieces, and each piece is recognised under one or more settings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from soundalike import clock
from soundalike.audio.pauses import cut_at_pauses, holds_speech
from soundalike.audio.read import RATE, read_audio, stream_audio
from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.recording import Problem, Recording, in_batches
from soundalike.decode.lattice import Lattice
from soundalike.errors import InputError, unknown
from soundalike.features.cache import cached_features
from soundalike.jobs.intake import warn
from soundalike.jobs.progress import progress
from soundalike.jobs.survey import DIED
from soundalike.jobs.workers import Served
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.methods import SMALL_VOCABULARY
from soundalike.recognition.passes import Heard, read, recognise
from soundalike.recognition.scorers import weights_of
from soundalike.recognition.settings import Settings
from soundalike.storage.store import Store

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


def settings_for(store: Store, method: str, changes: Mapping[str, object] | None) -> Settings:
    if method not in store.manifest.methods:
        raise InputError(unknown("method", method, store.manifest.methods))
    settings = Settings.from_dict(store.manifest.methods[method]).changed(changes or {})
    if settings.word_templates and store.manifest.fitted["words"] > SMALL_VOCABULARY:
        raise InputError(f"word templates are for vocabularies of up to {SMALL_VOCABULARY} words")
    for name in dict(settings.columns).keys() - set(store.manifest.fitted["columns"]):
        raise InputError(unknown("column", name, store.manifest.fitted["columns"]))
    if not (weights_of(settings) or settings.one_pass):
        raise InputError("at least one scorer needs a weight above 0")
    return settings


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
    for outcome in stream(runner, decode_batch, in_batches(pieces, _BATCH_SECONDS), served, request):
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
    front_end = recogniser.model.front_end
    for piece in batch:
        started, known = clock.cpu_seconds(), len(warnings)
        try:
            samples = read_audio(piece.utterance, warnings.append)
        except InputError as error:
            results.append([Decoded(error=str(error)) for _ in request.settings])
            continue
        if not holds_speech(samples):
            results.append([Decoded() for _ in request.settings])
            continue
        extract = partial(front_end.extract, samples, request.threads)
        hearing = Hearing(
            recogniser,
            cached_features(piece.utterance, piece.checksum, front_end.key, extract, warnings[known:]),
        )
        shared = clock.cpu_seconds() - started
        results.append([_decoded(hearing, piece, settings, request, shared) for settings in request.settings])
    return None, (results, warnings)


def _decoded(
    hearing: Hearing, piece: Recording, settings: Settings, request: Request, shared: float
) -> Decoded:
    heard, bill = hearing.billed(recognise, settings, request.cite)
    lattices = [hearing.step(read, settings).lattice] if request.lattices else []
    step, origin = hearing.model.front_end.frame_seconds, piece.utterance.start or 0.0
    words = [word.in_seconds(origin, step) for word in heard]
    return Decoded(words, lattices, shared + sum(bill.values()), clock.peak_memory_mb())
