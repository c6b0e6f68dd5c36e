"""The commands that turn audio into words. Results go to standard output, and all else to the log."""

import json
from collections.abc import Iterable
from contextlib import suppress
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
    repeated,
    switch,
)
from soundalike.jobs.steps.progress import log

if TYPE_CHECKING:
    from soundalike.jobs.steps.choose import Choice
    from soundalike.jobs.steps.load import Reading
    from soundalike.jobs.steps.outputs import Target
    from soundalike.transcripts.transcript import Transcript

_FORMATS = ("text", "jsonl", "tsv", "ctm", "trn", "srt", "vtt", "textgrid", "eaf", "stm", "parquet")


def _transcribe(inputs: list[str], workers: int | None, address: str | None, **options: Any) -> int:
    from soundalike.jobs.steps.load import listed
    from soundalike.jobs.steps.outputs import parts_folder
    from soundalike.jobs.transcribe import transcripts

    choice = _choice(options)
    keep_frames, least = options["keep_frames"], options["min_confidence"]
    if folder := parts_folder(options["output"], options["format"], keep_frames or least):
        from soundalike.jobs.parts.run import transcribe_corpus

        report = transcribe_corpus(
            listed(inputs), folder, choice, _reading(options), keep_frames, least, workers, address
        )
        print(report.summary(), end="")
        return SOME_FAILED if report.failures else DONE
    return _status(transcripts(inputs, choice, *_files(options, choice, "text"), workers, address))


def _review(**options: Any) -> int:
    status = _status(soundalike.review(**options))
    log.info("Open %s in a browser. It saves a table for `soundalike add` or `build`", options["output"])
    return status


def _evaluate(corpus: str, as_json: bool, workers: int | None, address: str | None, **options: Any) -> int:
    from soundalike.jobs.evaluate import evaluation
    from soundalike.jobs.steps.speech import mixing_of

    given, mixing = (
        (corpus, _choice(options), _reading(options)),
        mixing_of(options["noise"], options["snr"], options["seed"]),
    )
    result = evaluation(*given, options["report"], options["oracle"], mixing, workers, address)
    for row in result.failed:
        log.error("%s: %s", row.id, row.error)
    print(json.dumps(result.to_dict(), ensure_ascii=False) if as_json else result.summary())
    return SOME_FAILED if result.failed else DONE


def _serve(**options: Any) -> int:
    with suppress(KeyboardInterrupt):  # which is how a server is told to stop
        soundalike.serve(**options)
    return DONE


def _explain(**options: Any) -> int:
    print(soundalike.explain(**options).text)
    return DONE


def _align(corpus: str, text: str | None, workers: int | None, address: str | None, **options: Any) -> int:
    from soundalike.jobs.align import alignments
    from soundalike.jobs.steps.choose import Choice

    choice = Choice(options["store"], options["model"], options["language"])
    files = _files(options, choice, "text" if options["written"] else "ctm")
    return _status(alignments(corpus, text, choice, *files, workers, address))


def _files(options: dict[str, Any], choice: "Choice", format: str) -> tuple[list["Target"], "Reading"]:
    """What to write, by default in this format, and how to read the inputs."""
    from soundalike.jobs.steps.outputs import choose_targets

    written = options["written"] or choice.writes_as_people_do
    return choose_targets(options["output"], options["format"], written, format), _reading(options)


def _choice(options: dict[str, Any]) -> "Choice":
    from soundalike.jobs.steps.choose import Choice, MethodRequest

    request = MethodRequest(options["method"], options["settings"], options["grammar"])
    return Choice(options["store"], options["model"], options["language"], request, options["words"])


def _reading(options: dict[str, Any]) -> "Reading":
    from soundalike.jobs.steps.load import Reading

    return Reading(options["tiers"], options["channel"], options["track"], options["language"])


def _status(transcripts: Iterable["Transcript"]) -> int:
    status = DONE
    for transcript in transcripts:
        if transcript.error:
            log.error("%s: %s", transcript.id, transcript.error)
            status = SOME_FAILED
    return status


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
    repeated(
        "--format", "NAME", f"{', '.join(_FORMATS)} (default: by the output's suffix)", choices=_FORMATS
    ),
    repeated("--output", "PATH", "a file, or a folder for several inputs' subtitles; may be repeated"),
    switch("--written", "plain text with capitals, punctuation and digits, as with no store"),
)
_CORPUS = (
    switch("--keep-frames", "parquet: keep the frames, so that the output can be transcribed again cheaply"),
    Flag("--min-confidence", "P", "parquet: leave out less sure segments", type=float, default=0.0),
)
_MINUTES = Flag("--minutes", "N", "of a folder of Parquet parts: so much of what will teach most", type=float)
_PAGE = Flag("--output", "FILE.html", required=True)

COMMANDS = (
    Command(
        "transcribe",
        "turn audio into words",
        _transcribe,
        [INPUTS, *_MODEL, _WORDS, *_OUTPUT, *_CORPUS, *_METHOD, TIER, *AUDIO, *WHERE],
        ["a.mp3", "calls/ --output drafts.tsv", "calls/ --store my-store --format srt --output subtitles/"],
    ),
    Command(
        "review",
        "write a page on which to check and correct the words",
        _review,
        [INPUTS, _PAGE, _MINUTES, *_MODEL, _WORDS, *_METHOD, TIER, *AUDIO, *WHERE],
        ["calls/ --output review.html", "calls/ --store my-store --output review.html"],
    ),
    Command(
        "serve",
        "answer OpenAI's transcription API, and learn from corrections",
        _serve,
        [
            Flag("--store", "DIR", "where corrections are kept; the first one makes it"),
            Flag(
                "--host",
                "HOST",
                "default: 127.0.0.1; any other needs $SOUNDALIKE_API_KEY",
                default="127.0.0.1",
            ),
            Flag("--port", "PORT", "default: 8000", type=int, default=8000),
            *(*_MODEL[1:], WHERE[0]),
        ],
        ["--store my-store"],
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
