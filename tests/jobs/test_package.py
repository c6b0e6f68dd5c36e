import inspect
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

from speech import run

import soundalike
from soundalike.hmm.config import SETTINGS, Config
from soundalike.hmm.methods import FIRST_PASSES
from soundalike.jobs.cli.main import COMMANDS, parser
from soundalike.settings import walk

ROOT = Path(__file__).parents[2]


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        "soundalike",
        "soundalike.cluster",
        "soundalike.jobs",
        "soundalike.storage",
        "soundalike.jobs.cli",
        "soundalike.jobs.steps",
        "soundalike.jobs.parts",
        "soundalike.jobs.server",
    }
    assert set(listed) == found | {
        ".".join(("soundalike", *path.parent.relative_to(ROOT / "lib").parts))
        for path in ROOT.glob("lib/*/**/__init__.py")
    }


def test_help_imports_nothing_heavy():
    program = "import sys, soundalike.jobs.cli.main as cli; cli.parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert {"numpy", "ray", "pyarrow", "numba"}.isdisjoint(loaded.split())


def test_each_command_is_a_typed_function_with_the_same_arguments():
    assert all(getattr(soundalike, name) for name in soundalike.__all__)
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        parameters = inspect.signature(getattr(soundalike, name)).parameters
        assert {action.dest for action in command._actions} - {
            "help",
            "quiet",
            "as_json",
            "encoding",
            "verbose",
        } == set(parameters)
        assert all(parameter.annotation is not parameter.empty for parameter in parameters.values())


def test_help_is_short_has_examples_that_parse_and_points_to_the_settings():
    for name, command in COMMANDS.items():
        assert all(parser().parse_args([name, *one.split()]).command == name for one in command.examples)
        assert len(run(name, "--help").stdout.splitlines()) <= 70
    shown = run("transcribe", "--help").stdout
    assert COMMANDS["transcribe"].examples[0] in shown and "docs/settings.md" in shown


def test_the_page_of_methods_names_each():
    page = (ROOT / "docs" / "methods.md").read_text()
    assert [name for name in FIRST_PASSES if f"`{name}`" not in page] == []


def settings_by_stage():
    """The stage, ``name=default`` and meaning of each setting, under the first stage that reads it."""
    usual, left = Config(), dict(SETTINGS)
    stages = {one.name: one for one in usual.scorers}
    stages |= {one.name: getattr(usual, one.name) for one in fields(usual)}
    for stage, group in (*stages.items(), ("all scorers", usual)):
        for name, declared, default in walk(group):
            if left.pop(name, None):
                others = f". Also {', '.join(declared.choices[1:])}" if declared.choices else ""
                yield stage.replace("_", " "), f"{name}={default}", declared.about + others


def test_the_page_of_settings_is_current():
    rows = [f"| {stage} | `{setting}` | {about} |" for stage, setting, about in settings_by_stage()]
    assert len(rows) == len(SETTINGS) and "\n".join(rows) in (ROOT / "docs" / "settings.md").read_text(), (
        "\n".join(rows)
    )


def test_the_demo(tmp_path):
    result = run("demo", cwd=tmp_path)
    assert result.returncode == 0 and not list(tmp_path.iterdir())
    assert "synthetic" in result.stdout and "soundalike build" in result.stdout
    assert float(result.stdout.partition("Word error rate ")[2].partition("%")[0]) <= 5
