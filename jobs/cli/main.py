"""The command line: a thin shell over the package's functions."""

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence

import soundalike
from soundalike.errors import SoundalikeError
from soundalike.jobs.cli import corpora, recognition, stores
from soundalike.jobs.steps.progress import log

REFUSED, INTERRUPTED, BROKEN_PIPE = 2, 130, 141  # exit statuses
COMMANDS = {one.name: one for one in (*recognition.COMMANDS, *stores.COMMANDS, *corpora.COMMANDS)}


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on the line
        print(clear + label + record.getMessage(), file=sys.stderr, flush=True)


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="soundalike",
        description="Speech recognition that learns from your corrections.",
        epilog="COMMAND --help has examples. Exit status: 0 done; 1 done, but some items failed; 2 refused.",
    )
    root.add_argument("--version", action="version", version=f"soundalike {soundalike.__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, _, flags, examples in COMMANDS.values():
        lines = "".join(f"\n  soundalike {name} {example}" for example in examples)
        own = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=f"examples:{lines}" if lines else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for flag in flags:
            own.add_argument(*flag.names, **flag.options)
        own.add_argument(
            "--encoding", metavar="NAME", help="of text files that are not Unicode (default: detected)"
        )
        own.add_argument("--quiet", action="store_true", help="show warnings and errors, but no progress")
    return root


def main(argv: Sequence[str] | None = None) -> int:
    # Imports make many lasting objects. Looking for garbage among them, then and at exit, takes half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin from the moment it loads
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    return run(argv)


def run(argv: Sequence[str] | None) -> int:
    options = vars(parser().parse_args(argv))
    command = COMMANDS[options.pop("command")].run
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.WARNING if options.pop("quiet") else logging.INFO)
    try:
        if encoding := options.pop("encoding"):
            from soundalike.files.text import ENCODING_VARIABLE, text_encoding

            os.environ[ENCODING_VARIABLE] = text_encoding(encoding)
        return command(**options)
    except SoundalikeError as error:
        log.error("%s", error)
        return REFUSED
    except KeyboardInterrupt:
        log.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        log.error("%s", error)
        return REFUSED
