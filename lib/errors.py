"""The errors that a user can cause and mend. Each message names the item and the cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class SoundalikeError(Exception):
    """Root of every error that soundalike raises on purpose."""


class InputError(SoundalikeError):
    """A file, corpus or setting that cannot be used as it is."""


class UnalignableError(InputError):
    """A text that cannot be aligned with its audio. The same two would fail again, which is not so of a failed read."""


class StoreError(SoundalikeError):
    """A store that is missing, damaged, busy, in the way, or of a newer format."""


class ClusterError(SoundalikeError):
    """A Ray cluster that cannot be reached or cannot hold the job."""


def unknown(what: str, given: str, valid: Iterable[str]) -> str:
    """The message for a misspelt name, with the nearest valid one."""
    names = sorted(valid)
    nearest = get_close_matches(given, names, n=1, cutoff=0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {what} {given!r}{hint} Valid: {', '.join(names) or 'none'}"
