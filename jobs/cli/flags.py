"""How a command is declared, and the flags that several share. Each is named as its function's argument."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

DONE, SOME_FAILED = 0, 1  # exit statuses


class Flag:
    """The arguments of argparse's ``add_argument``."""

    def __init__(
        self, name: str, metavar: str | None = None, help: str | None = None, **options: Any
    ) -> None:
        self.names = name.split()
        self.options: dict[str, Any] = options | {"help": help} | ({"metavar": metavar} if metavar else {})


class Command(NamedTuple):
    name: str
    purpose: str
    run: Callable[..., int]  # takes the flags as keywords, prints the result, and gives the exit status
    flags: Sequence[Flag]
    examples: Sequence[str] = ()


def switch(name: str, help: str, **options: Any) -> Flag:
    return Flag(name, None, help, action="store_true", **options)


def repeated(name: str, metavar: str, help: str | None = None, **options: Any) -> Flag:
    return Flag(name, metavar, help, action="append", default=[], **options)


def several(name: str, metavar: str, help: str) -> Flag:
    return Flag(name, metavar, help, nargs="+", action="extend", default=[])


class Assignment(argparse.Action):
    """Gathers NAME=VALUE pairs into a dict."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, option: Any = None) -> None:
        name, equals, text = value.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, f"write NAME=VALUE, not {value!r}")
        setattr(namespace, self.dest, {**(getattr(namespace, self.dest) or {}), name: text})


INPUTS = Flag("inputs", "INPUT", "an audio file, a folder or a corpus", nargs="+")
STORE = Flag("--store", "DIR", "the store's folder or URL", required=True)
JSON = switch("--json", "print JSON", dest="as_json")
TIER = repeated("--tier", "NAME", "a tier of speech in ELAN files or TextGrids, such as 'tx*'", dest="tiers")
AUDIO = (
    Flag("--channel", "N", "the audio channel to use, from 0 (default: all, mixed)", type=int),
    Flag("--track", "N", "the audio track to use, from 0 (default: the one with the speech)", type=int),
)
WHERE = (
    Flag("--workers", "N", "cores to use (default: all)", type=int),
    Flag("--address", None, "a Ray cluster's HOST:PORT; 'local' forces a local Ray, 'none' runs in-process"),
)
