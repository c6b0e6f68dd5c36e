"""Turn audio into words."""

from collections.abc import Iterator, Mapping
from contextlib import closing

import numpy as np

from soundalike.audio.read import RATE
from soundalike.cluster.connect import connect
from soundalike.cluster.in_process import ThreadRunner
from soundalike.corpus.read import read_inputs
from soundalike.corpus.recording import Problem, Recording
from soundalike.corpus.utterance import Utterance
from soundalike.jobs import intake
from soundalike.jobs.choosing import settings_for
from soundalike.jobs.decoding import Decoded, Request, decode
from soundalike.jobs.intake import Location, Locations
from soundalike.jobs.outputs import Output
from soundalike.jobs.preparing import Wish, open_prepared
from soundalike.jobs.survey import is_small, survey
from soundalike.jobs.workers import serving
from soundalike.recognition.decoders import decoder_of
from soundalike.transcripts.transcript import Exemplar, Transcript, Word


def transcribe(
    inputs: Locations,
    *,
    store: Location,
    method: str = "best",
    format: str = "jsonl",
    output: Location | None = None,
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """A transcript for each input, in order. One that fails has an ``error``, and costs no other its result.

    Args:
        inputs: Audio files, folders of them, or corpora, with or without text.
        store: What `build` made.
        method: One of docs/methods.md; ``best`` is the mix that tuning chose for this store.
        format: Of ``output``: text, jsonl, ctm, trn, srt, vtt or textgrid.
        output: Where to write the transcripts too. An interrupted call with one goes on from where it was.
        settings: Values to use in place of the tuned ones, such as ``{"beam": 10}``.
        grammar: A JSGF file whose sentences are the only ones to recognise.
        channel: The one to use, counted from 0; by default all are mixed.
        workers: How many cores to use; by default all.
        address: A Ray cluster's; ``local`` forces a local Ray, and ``none`` runs in this process.
    """
    return list(
        transcripts(inputs, store, method, format, output, settings, grammar, channel, workers, address)
    )


def transcripts(
    inputs: Locations,
    store: Location,
    method: str,
    format: str,
    output: Location | None,
    settings: Mapping[str, object] | None,
    grammar: Location | None,
    channel: int | None,
    workers: int | None,
    address: str | None,
) -> Iterator[Transcript]:
    """Each transcript as soon as it and those before it are ready."""
    with open_prepared(store, Wish(method, settings, grammar), workers, address) as opened:
        chosen = settings_for(opened, method, settings, grammar)
        given = intake.listed(inputs)
        utterances = intake.on_channel(read_inputs(given, intake.warn), channel)
        written = Output(
            output, format, [*given, store, grammar], utterances, (opened.identity, repr(chosen))
        )
        with connect(address, workers, lambda: is_small(utterances)) as runner, closing(written):
            found = survey(runner, utterances)
            known = written.recall(found)
            todo = [one for one, done in zip(found, known, strict=True) if not done]
            lone = isinstance(runner, ThreadRunner) and sum(getattr(one, "duration", 0) for one in todo) < 12
            request = Request([chosen], cite=True, threads=runner.workers if lone else 1)
            if lone and any(isinstance(one, Recording) for one in todo):
                # The encoder loads beside the shards, and the kernels beside its run. A fault recurs in the job.
                runner.submit(opened.front_end.extract, np.ones(RATE // 10, np.float32), request.threads)
            with serving(runner, opened) as served:
                if lone and not opened.isolated:
                    runner.submit(lambda ready: decoder_of(ready.recogniser().model, chosen), served)
                results = decode(runner, served, todo, request)
                for utterance, one, done in zip(utterances, found, known, strict=True):
                    done = done and Transcript.of(utterance, done.words, done.duration)
                    transcript = done or transcript_of(utterance, one, next(results)[0])
                    written.add(one, transcript)
                    yield transcript
            written.finish()


def transcript_of(utterance: Utterance, found: Recording | Problem, decoded: Decoded) -> Transcript:
    words = tuple(
        Word(
            heard.word,
            heard.start,
            heard.end,
            round(heard.confidence, 3),
            tuple(Exemplar(s.utterance.id, s.utterance.speaker, s.start, s.end) for s in heard.sources),
        )
        for heard in decoded.words
    )
    return Transcript.of(utterance, words, getattr(found, "duration", 0.0), decoded.error)
