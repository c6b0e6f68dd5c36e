"""Turn audio into words."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace

from soundalike.cluster.connect import connect
from soundalike.cluster.in_process import ThreadRunner
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment
from soundalike.jobs.batch import Condition, Request, decode_pieces, serving, with_languages
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, MethodRequest, Setup, choosing
from soundalike.jobs.steps.cutting import cut, flat
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.outputs import Outputs, Target, choose_targets, parts_folder
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.transcripts import transcript_of
from soundalike.text.word_list import WordList
from soundalike.transcripts.transcript import Transcript

_LONE_SECONDS = 12  # of audio, which one worker takes whole, with all the cores


def transcribe(
    inputs: Locations,
    *,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    method: str = "best",
    format: str | Sequence[str] | None = None,
    output: Locations | None = None,
    written: bool = False,
    keep_frames: bool = False,
    min_confidence: float = 0.0,
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    tiers: load.Tiers = (),
    words: WordList | None = None,
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """A transcript for each input, in order. One that fails has an ``error``, and costs no other its result.

    The format ``parquet`` is for a corpus of any size. Its rows go only to the folder ``output``, and the list is empty.

    Args:
        inputs: Audio files, folders of them, or corpora, with or without text.
        store: What `build` made. With none, a pretrained model recognises alone.
        model: That model: a Parakeet's or a Whisper's hub name or folder. By default the language decides.
        language: A name or a code, such as ``en``; by default it is detected.
        method: One of docs/methods.md; ``best`` is the one that suits the store.
        format: Of ``output``: text, jsonl, tsv, ctm, stm, trn, srt, vtt, textgrid or eaf. By default jsonl, or tsv by its suffix.
        output: Where to write the transcripts too. Of a list, each gets the format of its suffix. An interrupted
            call with an output goes on from where it was.
        written: Whether the format text has capitals, punctuation and digits. A pretrained model's always has.
        keep_frames: With the format parquet: keep the transducer's frames, so that the output can stand in for the audio.
        min_confidence: With the format parquet: leave out the segments of lower confidence.
        settings: Values to use in place of the usual ones, such as ``{"beam": 10}``.
        grammar: A JSGF file whose sentences are the only ones to recognise.
        tiers: Of ELAN files and TextGrids, the ones with the speech, such as ``tx@*``; by default they are found.
        words: Names, terms or phrases to favour in this call: a list, or a file with one on each line.
        channel: The one to use, counted from 0; by default all are mixed.
        track: Of a file with several audio tracks, the one to use, counted from 0.
        workers: How many cores to use; by default all.
        address: A Ray cluster's; ``local`` forces a local Ray, and ``none`` runs in this process.
    """
    choice = Choice(store, model, language, MethodRequest(method, settings, grammar), words)
    reading = load.Reading(tiers, channel, track, language)
    if folder := parts_folder(output, format, keep_frames or min_confidence):
        from soundalike.jobs.parts.run import transcribe_corpus

        report = transcribe_corpus(
            load.listed(inputs), folder, choice, reading, keep_frames, min_confidence, workers, address
        )
        log.info("%s", report.summary())
        return []
    targets = choose_targets(output, format, written or choice.writes_as_people_do)
    return list(transcripts(inputs, choice, targets, reading, workers, address))


def transcripts(
    inputs: Locations,
    choice: Choice,
    targets: Sequence[Target],
    reading: load.Reading,
    workers: int | None = None,
    address: str | None = None,
) -> Iterator[Transcript]:
    """Each transcript as soon as it and those before it are ready."""
    given = load.listed(inputs)
    utterances = reading._replace(frames_key=choice.frames_key).inputs(given)
    outputs = Outputs(targets, [*given, *choice.files], utterances)
    with (
        choosing(choice, workers, address) as setup,
        connect(address, workers, lambda: is_small(utterances)) as runner,
        outputs,
    ):
        found = probe_all(runner, utterances)
        pieces = cut(runner, found, setup.longest)
        with closing(_recognised(runner, setup, flat(pieces), outputs)) as recognised:
            for utterance, whole, own in zip(utterances, found, pieces, strict=True):
                parts = [next(recognised) for _ in flat([own])]
                error = (
                    own.cause if isinstance(own, Failure) else next((p.error for p in parts if p.error), None)
                )
                words = () if error else tuple(word for part in parts for word in part.words)
                seconds = getattr(whole, "duration", 0.0)
                outputs.add(
                    transcript := Transcript.of(
                        utterance, words, seconds, error, language=setup.options.language
                    )
                )
                yield transcript
        outputs.finish()


def _recognised(
    runner: Runner, setup: Setup, pieces: Sequence[Segment], outputs: Outputs
) -> Generator[Transcript, None, None]:
    """Each piece is journalled by itself, so that an interrupted long recording goes on from where it was."""
    known = outputs.recall(pieces, (setup.identity, outputs.phones))
    seconds = sum(piece.duration for piece, done in zip(pieces, known, strict=True) if not done)
    threads = runner.workers if isinstance(runner, ThreadRunner) and 0 < seconds < _LONE_SECONDS else 1
    request = Request([Condition(setup.options.settings)], cite=True, threads=threads, phones=outputs.phones)
    with serving(runner, setup) as recogniser:
        if threads > 1:  # the engine loads while the audio is read and its language is heard
            runner.submit(recogniser.engine.preload, replace(setup.options, threads=threads))
        listened = with_languages(runner, recogniser, pieces if seconds else (), threads)
        todo = (piece for piece, done in zip(listened, known, strict=False) if not done)
        results = decode_pieces(runner, recogniser, todo, seconds, request)
        for piece, transcript in zip(pieces, known, strict=True):
            if not transcript:
                (result,) = next(results)
                transcript = transcript_of(piece.utterance, piece.duration, result.words, result.error)
                outputs.note(piece, transcript)
            yield transcript
