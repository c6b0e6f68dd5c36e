"""What each command prints, and its exit status. Results go to standard output, all else to the log."""

import json
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import soundalike
from soundalike.jobs.steps.progress import log

if TYPE_CHECKING:
    from soundalike.transcripts.transcript import Transcript

DONE, SOME_FAILED = 0, 1

_NEXT_STEPS = """
Now your own recordings. List them in a table with the columns audio and text (speaker and gender help):

    soundalike build recordings.tsv --store my-store
    soundalike transcribe new.wav --store my-store
    soundalike evaluate held-out.tsv --store my-store --report report.html"""


def demo(**options: Any) -> int:
    print("The speech is synthetic (espeak-ng): 12 voices go into a store, and 3 others are recognised.\n")
    result = soundalike.demo(**options)
    for row in result.utterances[:: len(result.utterances) // 6]:
        print(
            f"{row.speaker:>10} said   {' '.join(row.reference)}\n{'':>10} heard  {' '.join(row.hypothesis)}"
        )
    print(f"\n{result.summary()}\n{_NEXT_STEPS}")
    return DONE


def _changing(name: str, **options: Any) -> int:
    change = getattr(soundalike, name)(**options)
    print(change.learnt.summary() + change.store.summary())
    return DONE


build, add, forget, refit, upgrade, index = (
    partial(_changing, name) for name in ("build", "add", "forget", "refit", "upgrade", "index")
)


def transcribe(format: str | None, output: str | None, written: bool, **options: Any) -> int:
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


def search(format: str | None, output: str | None, **options: Any) -> int:
    from soundalike.transcripts.hits import render_hits

    if format in ("eaf", "html") and not output:
        raise soundalike.InputError(f"format {format} needs --output")
    hits = soundalike.search(format=format, output=output, **options)
    print(end="" if output else render_hits(hits, format or "text"))
    return DONE


def review(**options: Any) -> int:
    status = _printed(soundalike.review(**options), None, options["inputs"], options["tiers"])
    log.info("Open %s in a browser. It saves a table for `soundalike add` or `build`", options["output"])
    return status


def evaluate(as_json: bool, **options: Any) -> int:
    result = soundalike.evaluate(**options)
    for row in result.failed:
        log.error("%s: %s", row.id, row.error)
    _show(result, as_json)
    return SOME_FAILED if result.failed else DONE


def sweep(**options: Any) -> int:
    cells = soundalike.sweep(**options)
    for cell in cells:
        if cell.evaluation:
            print(f"{cell.evaluation.wer:7.2%}  {cell.name}")
        elif found := cell.detection:
            print(f"MAP {found.mean_average_precision:.1%}, TWV {found.term_weighted_value:.3f}  {cell.name}")
        else:
            log.error("%s: %s", cell.name, cell.error)
    failed = {row.id: row.error for cell in cells if cell.evaluation for row in cell.evaluation.failed}
    for name, cause in failed.items():
        log.error("%s: %s", name, cause)
    return SOME_FAILED if failed or any(cell.error for cell in cells) else DONE


def explain(**options: Any) -> int:
    print(soundalike.explain(**options).text)
    return DONE


def align(format: str | None, output: str | None, written: bool, **options: Any) -> int:
    inputs, default = [options["corpus"]], "text" if written else "ctm"
    format = _format_for(inputs, format, output, default, written or not options["store"], options["tiers"])
    return _printed(
        soundalike.align(format=format, output=output, **options),
        None if output else format,
        inputs,
        options["tiers"],
    )


def validate(**options: Any) -> int:
    from soundalike.jobs.validate import GUESSED

    found = soundalike.validate(**options)
    for name, row in found.alphabet.items():
        print(f"{name}\n  {row}")
    for kind, items in found.items():
        print(f"{kind} ({len(items)})", *items, sep="\n  ")
    if found.keys() - {GUESSED}:
        return SOME_FAILED
    print("No problems.")
    return DONE


def download(**options: Any) -> int:
    print(soundalike.download(**options))
    return DONE


def check(**options: Any) -> int:
    damaged = soundalike.check(**options)
    print("\n".join(damaged.values()) or "Every file matches its checksum.")
    return SOME_FAILED if damaged else DONE


def info(as_json: bool, **options: Any) -> int:
    _show(soundalike.info(**options), as_json)
    return DONE


def _show(result: Any, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), ensure_ascii=False) if as_json else result.summary())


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
