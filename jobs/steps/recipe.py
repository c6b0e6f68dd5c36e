"""Read a sweep's TOML file into its cells. Every mistake in it is refused here, before any work."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

from soundalike.errors import InputError, unknown
from soundalike.files import locations
from soundalike.files.text import read_text
from soundalike.hmm.config import SETTINGS, checked
from soundalike.hmm.methods import check_method
from soundalike.hmm.second_pass import COLUMN
from soundalike.settings import walk
from soundalike.spotting.search import SETTINGS as SEARCH_SETTINGS
from soundalike.transducer.methods import METHODS, Settings

_TRANSDUCER = {name: declared for name, declared, _ in walk(Settings()) if declared.about}
MOST_CELLS = 100_000
_PATHS = {"train": list, "test": str, "store": str, "lexicon": str, "lm": str, "lm_text": list, "noise": list}
_CORPUS = {**_PATHS, "folds": int, "channel": int, "cost_columns": list, "letters": str}
_BUILD = {"front_end": str, "shards": int, "index": str, "minutes": float}
# The keys of a decode that are not settings.
RUN = {"name": str, "method": str, "grammar": str, "noise": str, "snr": float, "seed": int, "tune": bool}
_SEARCH_PATHS, _SEARCH = ("test", "queries", "store"), {"typed": bool, "front_end": str}
_KINDS = {
    bool: "true or false",
    str: "text in quotes",
    int: "a whole number",
    float: "a number above 0",
    list: "text in quotes, or a list of such",
}


class CorpusPlan(NamedTuple):
    name: str
    options: Mapping[str, Any]  # the keys of _CORPUS that the file gives, with absolute paths


class SearchPlan(NamedTuple):
    name: str
    paths: Mapping[str, str]  # test, queries, and perhaps store
    points: list[dict[str, Any]]


class Recipe(NamedTuple):
    """Its cells are every corpus with every build and every decode."""

    title: str
    corpora: list[CorpusPlan]
    builds: list[dict[str, Any]]
    decodes: list[dict[str, Any]]
    paths: Mapping[str, str]  # where each file is that a decode names
    searches: Sequence[SearchPlan] = ()

    def named(self) -> list[str]:
        """Every file and folder that the sweep is told to read."""
        values = [value for corpus in self.corpora for key, value in corpus.options.items() if key in _PATHS]
        paths = [path for value in values for path in ([value] if isinstance(value, str) else value)]
        return [*paths, *self.paths.values(), *(path for one in self.searches for path in one.paths.values())]


def read_recipe(location: str) -> Recipe:
    text = read_text(location)
    try:
        content = tomllib.loads(text)
        _check_keys("key", content, ("title", "corpora", "build", "decode", "searches"))
        corpora = [
            CorpusPlan(name, _corpus(name, table, locations.parent(location)))
            for name, table in _table(content.get("corpora", {}), "corpora").items()
        ]
        searches = [
            _search(name, table, locations.parent(location))
            for name, table in _table(content.get("searches", {}), "searches").items()
        ]
        if not (corpora or searches):
            raise InputError("it names no corpus; add a table such as [corpora.mine] with train and test")
        grids = (
            list(_grids(content, "build", _BUILD)),
            list(_grids(content, "decode", (*RUN, *SETTINGS, *_TRANSDUCER))),
        )
        cells = len(corpora) * prod(sum(prod(map(len, axes.values())) for axes in own) for own in grids)
        if cells > MOST_CELLS:
            raise InputError(f"it has {cells} cells, and the limit is {MOST_CELLS}")
        builds, decodes = ([point for axes in own for point in _points(axes)] for own in grids)
        for decode in decodes:
            if ("noise" in decode) != ("snr" in decode):
                raise InputError("to mix in noise, a decode needs both noise and snr")
        files = {decode[key] for decode in decodes for key in ("grammar", "noise") if key in decode}
        paths = {file: _path(file, locations.parent(location)) for file in files}
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        raise InputError(f"{location}: {error}") from None
    return Recipe(
        str(content.get("title", locations.stem_of(location))), corpora, builds, decodes, paths, searches
    )


def _corpus(name: str, table: Any, folder: str) -> dict[str, Any]:
    options = _table(table, f"corpora.{name}")
    _check_keys(f"key of corpora.{name}", options, _CORPUS)
    for key, value in options.items():
        options[key] = value = _typed(
            key, [value] if _CORPUS[key] is list and isinstance(value, str) else value, _CORPUS[key]
        )
        if key in _PATHS:
            options[key] = (
                [_path(one, folder) for one in value] if _PATHS[key] is list else _path(value, folder)
            )
    if ("train" in options) == ("store" in options) or ("test" in options) == ("folds" in options):
        raise InputError(f"corpora.{name} needs one of train and store, and one of test and folds")
    if "store" in options and (extra := options.keys() - {"store", "test", "channel"}):
        raise InputError(
            f"corpora.{name} names a store that is already built, so it cannot have {min(extra)}"
        )
    if options.get("folds", 2) < 2:
        raise InputError(f"corpora.{name}: folds must be at least 2")
    return options


def _search(name: str, table: Any, folder: str) -> SearchPlan:
    settings = SEARCH_SETTINGS
    options = _table(table, f"searches.{name}")
    _check_keys(f"key of searches.{name}", options, (*_SEARCH_PATHS, *_SEARCH, *settings))
    paths = {
        key: _path(_typed(key, options.pop(key), str), folder) for key in _SEARCH_PATHS if key in options
    }
    if not {"test", "queries"} <= paths.keys():
        raise InputError(f"searches.{name} needs test and queries")
    axes = {
        key: [
            settings[key].checked(key, one) if key in settings else _typed(key, one, _SEARCH[key])
            for one in (value if isinstance(value, list) else [value])
        ]
        for key, value in options.items()
    }
    if not 0 < (cells := prod(map(len, axes.values()))) <= MOST_CELLS:
        raise InputError(f"searches.{name} has {cells} cells, and may have from 1 to {MOST_CELLS}")
    return SearchPlan(
        name, paths, [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    )


def _grids(content: Mapping[str, Any], section: str, keys: Collection[str]) -> Iterator[dict[str, list[Any]]]:
    """A list of values is an axis. ``[[section]]`` gives several grids, one after another."""
    tables = content.get(section) or {}
    for table in tables if isinstance(tables, list) else [tables]:
        named = _table(table, section).pop("column", {}) if section == "decode" else {}
        _check_keys(f"{section} setting", _table(table, section), keys)
        table |= {COLUMN + name: cost for name, cost in _table(named, "decode.column").items()}
        axes = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
        if empty := [key for key, values in axes.items() if not values]:
            raise InputError(f"{section}.{empty[0]} lists no values")
        yield axes


def _points(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for values in product(*([_value(key, value) for value in axes[key]] for key in axes)):
        yield dict(zip(axes, values, strict=True))


def _value(key: str, value: object) -> Any:
    if key in _TRANSDUCER and (key not in SETTINGS or value in _TRANSDUCER[key].choices):
        return _TRANSDUCER[key].checked(key, value)
    if key in SETTINGS or key.startswith(COLUMN):
        return checked(key, value)
    if key == "method" and _typed(key, value, str) not in METHODS:
        check_method(str(value))
    if key == "snr":
        if not (isinstance(value, int | float) and -100 <= value <= 200):
            raise InputError(f"snr must be a number from -100 to 200, not {value!r}")
        return float(value)
    return _typed(key, value, (_BUILD | RUN)[key])


def _typed(key: str, value: Any, kind: Any) -> Any:
    if kind is float:
        fits = type(value) in (int, float) and 0 < value < float("inf")
    else:
        fits = type(value) is kind and (kind is not list or all(isinstance(one, str) for one in value))
    if not fits:
        raise InputError(f"{key} must be {_KINDS[kind]}, not {value!r}")
    return value


def _path(text: str, folder: str) -> str:
    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{text} needs the environment variable {match[1]}")
        value = os.environ[match[1]]
        return locations.absolute(value) if match.start() == 0 else value

    path = os.path.expanduser(re.sub(r"\$\{(\w+)\}", variable, text).replace("\\", "/").replace("\0", ""))
    return path if locations.is_url(path) else locations.absolute(locations.join(folder, path))


def _table(value: object, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, written [{name}]")
    return value


def _check_keys(what: str, table: Mapping[str, Any], valid: Collection[str]) -> None:
    for key in table:
        if key not in valid:
            raise InputError(unknown(what, key, valid))
