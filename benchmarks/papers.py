"""The recipes that repeat the papers' experiments."""

import os
from pathlib import Path

import digits
from harness import ROOT, Bench, Results, results_of


def templates_2007(bench: Bench) -> Results:
    return _swept(bench, "templates-2007")


def templates_language(bench: Bench) -> Results:
    return _swept(bench, "templates-language")


def sparse_2009(bench: Bench) -> Results:
    digits.numbers(bench)
    digits.strings(bench)
    return _swept(bench, "sparse-2009")


def hybrid_1998(bench: Bench) -> Results:
    digits.telephone(bench)
    return _swept(bench, "hybrid-1998")


def posteriors_2014(bench: Bench) -> Results:
    return _swept(bench, "posteriors-2014", "hybrid-1998")


def recipe_of(bench: Bench, name: str) -> Path:
    os.environ.update(SOUNDALIKE_DATA=str(bench.data), SOUNDALIKE_WORK=str(bench.work))
    return ROOT / "recipes" / f"{name}.toml"


def _swept(bench: Bench, name: str, stores_of: str = "") -> Results:
    return results_of(recipe_of(bench, name), bench.work / (stores_of or name))
