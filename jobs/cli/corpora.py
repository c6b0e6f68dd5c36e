"""The commands that work on whole corpora: try, fetch, validate, search and sweep."""

import argparse
from typing import Any

import soundalike
from soundalike.jobs.cli.flags import (
    DONE,
    SOME_FAILED,
    TIER,
    WHERE,
    Assignment,
    Command,
    Flag,
    repeated,
    several,
)
from soundalike.jobs.steps.progress import log

_NEXT_STEPS = """
Now your own recordings. List them in a table with the columns audio and text (speaker and gender help):

    soundalike build recordings.tsv --store my-store
    soundalike transcribe new.wav --store my-store
    soundalike evaluate held-out.tsv --store my-store --report report.html"""


def _demo(**options: Any) -> int:
    print("The speech is synthetic (espeak-ng): 12 voices go into a store, and 3 others are recognised.\n")
    result = soundalike.demo(**options)
    for row in result.utterances[:: len(result.utterances) // 6]:
        print(
            f"{row.speaker:>10} said   {' '.join(row.reference)}\n{'':>10} heard  {' '.join(row.hypothesis)}"
        )
    print(f"\n{result.summary()}\n{_NEXT_STEPS}")
    return DONE


def _download(**options: Any) -> int:
    print(soundalike.download(**options))
    return DONE


def _validate(**options: Any) -> int:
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


def _search(format: str | None, output: str | None, **options: Any) -> int:
    from soundalike.transcripts.hits import render_hits

    if format in ("eaf", "html") and not output:
        raise soundalike.InputError(f"format {format} needs --output")
    hits = soundalike.search(format=format, output=output, **options)
    print(end="" if output else render_hits(hits, format or "text"))
    return DONE


def _sweep(**options: Any) -> int:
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


class _Filter(argparse.Action):
    """Gathers each column's accepted values, from --where and its short forms."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, option: Any = None) -> None:
        name, equals, text = value.partition("=") if option == "--where" else (option[2:], "=", value)
        if not equals:
            raise argparse.ArgumentError(self, f"write COLUMN=VALUE, not {value!r}")
        namespace.where = namespace.where or {}
        namespace.where.setdefault(name, []).append(text)


COMMANDS = (
    Command(
        "search",
        "find where words are said, by their sound",
        _search,
        [
            Flag("--archive", "DIR", "what index made, or a store", required=True),
            several("--audio", "CLIP", "examples of one word or phrase"),
            repeated("--text", "WORDS", "a word or phrase; may be repeated"),
            Flag("--queries", "TABLE", "with id, audio, start and end; rows with one id are one query"),
            Flag("--store", "DIR", "the store that the archive was indexed with, if it has moved"),
            Flag("--top", "N", "hits for each query (default: 100)", type=int, default=100),
            Flag("--where", "COLUMN=VALUE", "search only there; may be repeated", action=_Filter),
            Flag("--speaker", "ID", "the same as --where speaker=ID", action=_Filter, dest="where"),
            Flag("--gender", action=_Filter, dest="where", choices=("f", "m")),
            Flag(
                "--set", "NAME=VALUE", "neighbours, probes or candidates", action=Assignment, dest="settings"
            ),
            Flag("--format", None, "default: by the suffix", choices=("text", "jsonl", "tsv", "eaf", "html")),
            Flag("--output", "PATH", "a file, or for eaf a folder"),
            *WHERE,
        ],
        [
            "--archive my-archive --audio one.wav two.wav",
            "--archive my-archive --text Okoro --output hits.html",
        ],
    ),
    Command(
        "sweep",
        "evaluate a grid of build and decode settings",
        _sweep,
        [
            Flag("recipe", "FILE.toml"),
            Flag("--output", "DIR", "for tables, report and stores", required=True),
            *WHERE,
        ],
        ["recipes/noise.toml --output results/"],
    ),
    Command(
        "validate",
        "list a corpus's problems by kind",
        _validate,
        [
            Flag("corpora", "CORPUS", nargs="+"),
            Flag("--lexicon", "FILE", "as for build"),
            Flag("--letters", "SIGNS", "as for build"),
            *(TIER, *WHERE),
        ],
    ),
    Command(
        "download",
        "fetch a public corpus",
        _download,
        [
            Flag("name", "NAME", "an4, or a LibriSpeech part such as dev-clean"),
            Flag("--output", "DIR", required=True),
        ],
    ),
    Command("demo", "build a small recogniser from synthetic speech, and try it", _demo, WHERE),
)
