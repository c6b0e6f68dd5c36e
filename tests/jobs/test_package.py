import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

from speech import run

import soundalike
from soundalike.jobs.arguments import parser

ROOT = Path(__file__).parents[2]


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {"soundalike", "soundalike.cluster", "soundalike.jobs", "soundalike.storage"}
    assert set(listed) == found | {
        f"soundalike.{path.parent.name}" for path in ROOT.glob("lib/*/__init__.py")
    }


def test_help_imports_nothing_heavy():
    program = "import sys, soundalike.jobs.cli as cli; cli.parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert {"numpy", "ray", "pyarrow", "numba"}.isdisjoint(loaded.split())


def test_each_command_is_a_typed_function_with_the_same_arguments():
    assert all(getattr(soundalike, name) for name in soundalike.__all__)
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        parameters = inspect.signature(getattr(soundalike, name)).parameters
        assert {action.dest for action in command._actions} - {"help", "quiet", "as_json"} == set(parameters)
        assert all(parameter.annotation is not parameter.empty for parameter in parameters.values())


def test_the_demo(tmp_path):
    result = run("demo", cwd=tmp_path)
    assert result.returncode == 0 and not list(tmp_path.iterdir())
    assert "synthetic" in result.stdout and "soundalike build" in result.stdout
    assert float(result.stdout.partition("Word error rate ")[2].partition("%")[0]) <= 5
