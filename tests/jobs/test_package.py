import inspect
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

from speech import run

import soundalike
from soundalike.hmm.methods import FIRST_PASSES
from soundalike.jobs.cli.main import COMMANDS, parser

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


def test_the_generated_reference_is_current():
    for path, text in runpy.run_path(ROOT / "tools" / "reference.py")["pages"]().items():
        assert path.read_text() == text, "run tools/reference.py"


def test_every_link_of_the_docs_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else ()
            assert target.exists() and (
                not anchor
                or anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            ), (page, name, anchor)


def test_the_demo(tmp_path):
    result = run("demo", cwd=tmp_path)
    assert result.returncode == 0 and not list(tmp_path.iterdir())
    assert "synthetic" in result.stdout and "soundalike build" in result.stdout
    assert float(result.stdout.partition("Word error rate ")[2].partition("%")[0]) <= 5
