"""The commands that turn audio into words. Results go to standard output, and all else to the log."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import soundalike
from soundalike.jobs.cli.flags import (
    AUDIO,
    DONE,
    INPUTS,
    JSON,
    SOME_FAILED,
    STORE,
    TIER,
    WHERE,
    Assignment,
    Command,
    Flag,
    switch,
)
from soundalike.jobs.steps.progress import log

if TYPE_CHECKING:
    from soundalike.transcripts.transcript import Transcript

_FORMATS = ("text", "jsonl", "tsv", "ctm", "trn", "srt", "vtt", "textgrid", "eaf", "stm")


def _transcribe(format: str | None, output: str | None, written: bool, **options: Any) -> int:
    from soundalike.jobs.steps.choose import Wanted
    from soundalike.jobs.steps.resolve import MethodRequest
    from soundalike.jobs.transcribe import transcripts

    inputs = options["inputs"]
    format = _format_for(inputs, format, output, "text", written or not options["store"], options["tiers"])
    request = MethodRequest(*map(options.pop, ("method", "settings", "grammar")))
    store, model, language, words = map(options.pop, ("store", "model", "language", "words"))
    wanted = Wanted(store, model, language, request, words)
    found = transcripts(wanted=wanted, format=format, output=output, **options)
    return _printed(found, None if output else format, inputs, options["tiers"])


def _review(**options: Any) -> int:
    status = _printed(soundalike.review(**options), None, options["inputs"], options["tiers"])
    log.info("Open %s in a browser. It saves a table for `soundalike add` or `build`", options["output"])
    return status


def _evaluate(as_json: bool, **options: Any) -> int:
    result = soundalike.evaluate(**options)
    for row in result.failed:
        log.error("%s: %s", row.id, row.error)
    print(json.dumps(result.to_dict(), ensure_ascii=False) if as_json else result.summary())
    return SOME_FAILED if result.failed else DONE


def _explain(**options: Any) -> int:
    print(soundalike.explain(**options).text)
    return DONE


def _align(format: str | None, output: str | None, written: bool, **options: Any) -> int:
    inputs, default = [options["corpus"]], "text" if written else "ctm"
    format = _format_for(inputs, format, output, default, written or not options["store"], options["tiers"])
    return _printed(
        soundalike.align(format=format, output=output, **options),
        None if output else format,
        inputs,
        options["tiers"],
    )


def _format_for(
    inputs: list[str], format: str | None, output: str | None, default: str, written: bool, tiers: list[str]
) -> str:
    from soundalike.jobs.steps.outputs import format_of
    from soundalike.transcripts.formats import ONE_FILE_PER_INPUT, SUFFIXES

    if format in ONE_FILE_PER_INPUT and not output and _are_several(inputs, format, tiers):
        raise soundalike.InputError(f"format {format} needs a file for each input: give --output FOLDER")
    by_suffix = (name for name, end in SUFFIXES.items() if (output or "").lower().endswith(end.lower()))
    return format_of(format or next(by_suffix, default), output, written)


def _are_several(inputs: list[str], format: str, tiers: list[str]) -> bool:
    from soundalike.corpus.read import read_inputs
    from soundalike.jobs.steps.outputs import files_for

    return len(files_for(read_inputs(inputs, lambda _: None, tiers), format)) > 1


def _printed(
    transcripts: Iterable["Transcript"], format: str | None, inputs: list[str], tiers: list[str]
) -> int:
    """On a terminal, plain lines start with their ids. A program that reads them gets the words alone."""
    from soundalike.transcripts.formats import ONE_FILE_PER_INPUT, render_all

    failed, named = (
        [],
        format in ("text", "written") and sys.stdout.isatty() and _are_several(inputs, "text", tiers),
    )

    def shown() -> Iterator["Transcript"]:
        for transcript in transcripts:
            if transcript.error:
                log.error("%s: %s", transcript.id, transcript.error)
                failed.append(transcript.id)
            if format and not (transcript.error and format in ONE_FILE_PER_INPUT):
                if named:
                    print(*filter(str.isprintable, transcript.id), sep="", end=": ")
                yield transcript

    for text in render_all(shown(), format or "text"):
        print(text, end="", flush=True)
    return SOME_FAILED if failed else DONE


_MODEL = (
    Flag("--store", "DIR", "the store's folder or URL (default: none, a pretrained model alone)"),
    Flag("--model", "NAME", "with no store: a Parakeet's or a Whisper's hub name or folder"),
    Flag("--language", "NAME", "such as en or Czech (default: the store's, or detected)"),
)
_METHOD = (
    Flag("--method", "NAME", "one of docs/methods.md (default: best, which tuning chose)", default="best"),
    Flag("--set", "NAME=VALUE", "replace one of docs/settings.md", action=Assignment, dest="settings"),
    Flag("--grammar", "FILE", "recognise only the sentences of this JSGF grammar"),
)
_WORDS = Flag("--words", "FILE", "names, terms or phrases to favour, one on each line")
_OUTPUT = (
    Flag("--format", None, "default: by the output's suffix, else text (align: ctm)", choices=_FORMATS),
    Flag("--output", "PATH", "a file, or a folder for several inputs' srt, vtt, textgrid or eaf"),
    switch("--written", "plain text with capitals, punctuation and digits, as with no store"),
)
_PAGE = Flag("--output", "FILE.html", required=True)

COMMANDS = (
    Command(
        "transcribe",
        "turn audio into words",
        _transcribe,
        [INPUTS, *_MODEL, _WORDS, *_OUTPUT, *_METHOD, TIER, *AUDIO, *WHERE],
        ["a.mp3", "calls/ --output drafts.tsv", "calls/ --store my-store --format srt --output subtitles/"],
    ),
    Command(
        "review",
        "write a page on which to check and correct the words",
        _review,
        [INPUTS, _PAGE, *_MODEL, _WORDS, *_METHOD, TIER, *AUDIO, *WHERE],
        ["calls/ --output review.html", "calls/ --store my-store --output review.html"],
    ),
    Command(
        "evaluate",
        "count word and character errors on a corpus",
        _evaluate,
        [
            Flag("corpus", "CORPUS"),
            Flag("--report", "FILE.html", "also write a page with intervals, confusions and transcripts"),
            switch("--oracle", "also give the lattices' oracle error and density"),
            Flag("--noise", "AUDIO", "a recording to mix into every utterance"),
            Flag("--snr", "DB", "the ratio of speech to that noise", type=float),
            Flag(
                "--seed", "N", "chooses the part of the noise that each utterance gets", type=int, default=0
            ),
            *(*_MODEL, _WORDS, *_METHOD, JSON, TIER, *AUDIO, *WHERE),
        ],
        ["held-out.tsv --store my-store --report report.html", "dev/ --store s --method hmm --set beam=16"],
    ),
    Command(
        "explain",
        "write a page that shows the recordings behind each word",
        _explain,
        [Flag("audio", "AUDIO"), STORE, _PAGE, *_METHOD, *AUDIO, *WHERE],
        ["a.wav --store my-store --output why.html"],
    ),
    Command(
        "align",
        "find when each word of a known text was said",
        _align,
        [
            Flag("corpus", "CORPUS", "transcribed recordings; or with --text, one audio file of any length"),
            Flag("--text", "FILE", "its text, which need be neither timed nor exact"),
            *(*_MODEL, *_OUTPUT, TIER, *AUDIO, *WHERE),
        ],
        ["recordings.tsv --format textgrid --output grids/", "talk.mp3 --text talk.txt --output talk.srt"],
    ),
)
