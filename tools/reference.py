"""Write what the code already knows into the docs: the commands and the settings."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import soundalike
from soundalike.hmm.config import SETTINGS, Config
from soundalike.jobs.cli.main import COMMANDS
from soundalike.settings import walk
from soundalike.transducer.methods import Settings

DOCS = Path(__file__).parents[1] / "docs"


def commands() -> Iterator[str]:
    for name, command in COMMANDS.items():
        returned = inspect.signature(getattr(soundalike, name)).return_annotation
        kind = re.sub(r"[\w.]*\.", "", returned.__name__ if isinstance(returned, type) else str(returned))
        yield f"- `{name}`: {command.purpose}." + ("" if kind == "None" else f" It returns `{kind}`.")


def settings(group: Any, left: set[str]) -> Iterator[str]:
    """Those that are ``left``, each once."""
    for name, declared, default in walk(group):
        if name in left and declared.about:
            left.remove(name)
            others = (
                f". Also {', '.join(f'`{one}`' for one in declared.choices[1:])}" if declared.choices else ""
            )
            yield f"- `{name}={default}`: {declared.about[0].lower() if declared.about[1].islower() else declared.about[0]}{declared.about[1:]}{others}."


def hmm_settings() -> Iterator[str]:
    """Under the first stage that reads each."""
    usual, left = Config(), set(SETTINGS)
    stages = {one.name: one for one in usual.scorers} | {
        one.name: getattr(usual, one.name) for one in fields(usual)
    }
    for stage, group in (*stages.items(), ("all scorers", usual)):
        if lines := list(settings(group, left)):
            yield from (f"### {stage.replace('_', ' ')}", "", *lines, "")


def pages() -> dict[Path, str]:
    transducer = settings(Settings(), {name for name, _, _ in walk(Settings())})
    blocks = {"commands": commands(), "transducer": transducer, "hmm": hmm_settings()}
    texts = {name: "\n".join(lines).strip() for name, lines in blocks.items()}
    marked = re.compile(r"<!-- (\S+) -->\n.*?<!-- end -->", re.DOTALL)
    return {
        path: marked.sub(lambda m: f"<!-- {m[1]} -->\n\n{texts[m[1]]}\n\n<!-- end -->", path.read_text())
        for path in (DOCS / "commands.md", DOCS / "settings.md")
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
