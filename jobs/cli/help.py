"""What ``--help`` says below a command's flags: examples, the methods and the settings."""

from collections.abc import Iterator
from dataclasses import fields
from inspect import getmodule

EXAMPLES = {
    "build": ["recordings.tsv --store my-store", "train/ --store books --front-end mfcc --lm-text books/"],
    "transcribe": [
        "a.mp3",
        "a.mp3 --store my-store",
        "calls/ --store my-store --format srt --output subtitles/",
        "calls/ --output drafts.tsv",
    ],
    "review": ["calls/ --output review.html", "calls/ --store my-store --output review.html"],
    "evaluate": [
        "held-out.tsv --store my-store --report report.html",
        "dev/ --store s --method hmm --set beam=16",
    ],
    "explain": ["a.wav --store my-store --output why.html"],
    "align": [
        "recordings.tsv --store my-store --format textgrid --output grids/",
        "chapter.mp3 --text chapter.txt --output chapter.srt",
    ],
    "add": [
        "more.tsv --store my-store",
        "revised.tsv --store my-store --replace",
        "--words names.txt --store my-store",
    ],
    "index": ["tapes/ --archive my-archive", "tapes/ --archive my-archive --store my-store"],
    "search": [
        "--archive my-archive --audio one.wav two.wav",
        "--archive my-archive --text Okoro --output hits.html",
    ],
    "forget": ["--speaker ann --store my-store"],
    "sweep": ["recipes/noise.toml --output results/"],
}


def epilog(command: str, with_methods: bool) -> str:
    lines = [f"  soundalike {command} {example}" for example in EXAMPLES.get(command, ())]
    return "\n".join([*["examples:"] * bool(lines), *lines, *(_methods() if with_methods else ())])


def settings_by_stage() -> Iterator[tuple[str, str, str]]:
    """The stage, ``name=default`` and meaning of each setting, under the first stage that reads it."""
    from soundalike.hmm.config import SETTINGS, Config
    from soundalike.settings import walk

    usual, left = Config(), dict(SETTINGS)
    stages = {one.name: one for one in usual.scorers} | {
        one.name: getattr(usual, one.name) for one in fields(usual)
    }
    for stage, group in (*stages.items(), ("all scorers", usual)):
        for name, declared, default in walk(group):
            if left.pop(name, None):
                others = f". Also {', '.join(declared.choices[1:])}" if declared.choices else ""
                yield stage.replace("_", " "), f"{name}={default}", declared.about + others


def _methods() -> Iterator[str]:
    from soundalike.hmm.config import SCORERS
    from soundalike.hmm.methods import FIRST_PASSES, ISOLATED

    alone = {one.name: (getmodule(one).__doc__ or "").partition("\n")[0] for one in SCORERS}
    yield "\nmethods (any but best is trained and tuned when first used):"
    yield "  best             The mix that tuning chose for this store."
    yield from (f"  {name:<16} {alone.get(name, 'A weighted sum of those.')}" for name in FIRST_PASSES)
    yield "  NAME+template    That first pass, then the best chain of templates through its lattice."
    yield f"  template         Templates alone.\n  Of a store of isolated words: {', '.join(ISOLATED)}."
    yield "\nsettings, with their values before tuning (`info --json` shows a store's):"
    yield from (f"  {setting:<26} {about}" for _, setting, about in settings_by_stage())
