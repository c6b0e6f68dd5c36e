"""Turn audio into words."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np

from soundalike.audio.read import RATE
from soundalike.cluster.connect import connect
from soundalike.cluster.in_process import ThreadRunner
from soundalike.cluster.runner import Runner
from soundalike.corpus.read import read_inputs
from soundalike.corpus.segment import Failure, Segment
from soundalike.hmm import engine as pipeline
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Chosen, Wanted, choosing
from soundalike.jobs.steps.decode import Condition, Request, cut, decode_pieces, flat, transcript_of
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.outputs import Output, format_of
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.resolve import MethodRequest
from soundalike.jobs.steps.workers import serving
from soundalike.spool import spooled
from soundalike.text.word_list import WordList
from soundalike.transcripts.formats import WITH_PHONES
from soundalike.transcripts.transcript import Transcript

_LONE_SECONDS = 12  # of audio, which one worker takes whole, with all the cores


def transcribe(
    inputs: Locations,
    *,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    method: str = "best",
    format: str | None = None,
    output: Location | None = None,
    written: bool = False,
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    tiers: load.Tiers = (),
    words: WordList | None = None,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """A transcript for each input, in order. One that fails has an ``error``, and costs no other its result.

    Args:
        inputs: Audio files, folders of them, or corpora, with or without text.
        store: What `build` made. With none, a pretrained model recognises alone.
        model: That model: a Whisper's hub name or folder; by default ``openai/whisper-small``.
        language: Its code for the language, such as ``en``; by default it is detected, or is the store's.
        method: One of docs/methods.md; ``best`` is the mix that tuning chose for this store.
        format: Of ``output``: text, jsonl, tsv, ctm, stm, trn, srt, vtt, textgrid or eaf. By default jsonl, or tsv by its suffix.
        output: Where to write the transcripts too. An interrupted call with one goes on from where it was.
        written: Whether the format text has capitals, punctuation and digits, as it always has with no store.
        settings: Values to use in place of the tuned ones, such as ``{"beam": 10}``.
        grammar: A JSGF file whose sentences are the only ones to recognise.
        tiers: Of ELAN files and TextGrids, the ones with the speech, such as ``tx@*``; by default they are found.
        words: Names, terms or phrases to favour in this call: a list, or a file with one on each line.
        channel: The one to use, counted from 0; by default all are mixed.
        workers: How many cores to use; by default all.
        address: A Ray cluster's; ``local`` forces a local Ray, and ``none`` runs in this process.
    """
    wanted = Wanted(store, model, language, MethodRequest(method, settings, grammar), words)
    format = format_of(format, output, written or store is None)
    return list(transcripts(inputs, wanted, format, output, channel, workers, address, tiers))


def transcripts(
    inputs: Locations,
    wanted: Wanted,
    format: str,
    output: Location | None,
    channel: int | None,
    workers: int | None,
    address: str | None,
    tiers: load.Tiers = (),
) -> Iterator[Transcript]:
    """Each transcript as soon as it and those before it are ready."""
    given = load.listed(inputs)
    utterances = load.on_channel(read_inputs(given, load.warn, load.tier_names(tiers)), channel)
    written = Output(
        output, format, [*given, wanted.store, wanted.request.grammar, wanted.list_file], utterances
    )
    with (
        choosing(wanted, workers, address) as chosen,
        connect(address, workers, lambda: is_small(utterances)) as runner,
        written,
    ):
        found = probe_all(runner, utterances)
        pieces = cut(runner, found, chosen.longest)
        recognised = _recognised(runner, chosen, flat(pieces), written, format in WITH_PHONES)
        with closing(recognised):
            for utterance, whole, own in zip(utterances, found, pieces, strict=True):
                parts = [next(recognised) for _ in flat([own])]
                error = (
                    own.cause if isinstance(own, Failure) else next((p.error for p in parts if p.error), None)
                )
                words = () if error else tuple(word for part in parts for word in part.words)
                transcript = Transcript.of(utterance, words, getattr(whole, "duration", 0.0), error)
                written.add(transcript)
                yield transcript
        written.finish()


def _recognised(
    runner: Runner, chosen: Chosen, pieces: Sequence[Segment], written: Output, phones: bool
) -> Generator[Transcript, None, None]:
    """Each piece is journalled by itself, so that an interrupted long recording goes on from where it was."""
    known = written.recall(pieces, (chosen.identity, phones))
    todo = spooled(piece for piece, done in zip(pieces, known, strict=True) if not done)
    lone = isinstance(runner, ThreadRunner) and 0 < sum(piece.duration for piece in todo) < _LONE_SECONDS
    request = Request(
        [Condition(chosen.config)], cite=True, threads=runner.workers if lone else 1, phones=phones
    )
    # The encoder loads beside the shards, and the decoder beside its run. A fault recurs in the job.
    if lone and chosen.store:
        runner.submit(front_end_of(chosen.store).extract, np.ones(RATE // 10, np.float32), request.threads)
    with serving(runner, chosen.source) as served:
        if lone and chosen.store:
            runner.submit(lambda ready: pipeline.warm_up(ready.model, chosen.config), served)
        results = decode_pieces(runner, served, todo, request)
        for piece, transcript in zip(pieces, known, strict=True):
            if not transcript:
                (result,) = next(results)
                transcript = transcript_of(piece.utterance, piece.duration, result.words, result.error)
                written.note(piece, transcript)
            yield transcript
