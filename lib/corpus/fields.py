"""Values that every shape of corpus writes in its own way: gender, channel and times."""

import re

from soundalike.errors import InputError

_GENDERS = {
    **dict.fromkeys(("f", "female", "woman", "women", "w", "girl", "feminine", "female_feminine"), "f"),
    **dict.fromkeys(("m", "male", "man", "men", "boy", "masculine", "male_masculine"), "m"),
}
_CHANNELS = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}
_NUMBER = re.compile(r"-?(?:\d{1,12}\.?\d{0,30}|\.\d{1,30})(?:e[-+]?\d{1,2})?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,5}):([0-5]?\d(?:[.,]\d{1,9})?)")


def parse_gender(value: str | None) -> str | None:
    """``f`` or ``m``; None for anything else."""
    return _GENDERS.get((value or "").strip().removesuffix(".").lower())


def parse_channel(value: str) -> int | None:
    """A channel counted from 0; None if the value names none."""
    if number := re.fullmatch(r"(\d{1,3})(?:\.0)?", value):
        return int(number[1])
    return _CHANNELS.get(value.lower())


def parse_seconds(value: str, where: str) -> float:
    """Read ``62.5``, ``1:02.5`` or ``00:01:02,500``."""
    if _NUMBER.fullmatch(value):
        return float(value)
    if clock := _CLOCK.fullmatch(value):
        return round(int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", ".")), 9)
    raise InputError(f"{where}: {value[:40]!r} is not a time; write seconds, as 62.5, or 0:01:02.5")


def span_problem(start: float | None, end: float | None) -> str | None:
    """Why these times are no span of a recording, if they are not."""
    if start is not None and start < 0:
        return f"it starts at {start:g} s, before the recording"
    if end is not None and end <= (start or 0):
        return f"it ends at {end:g} s, which is not after its start at {start or 0:g} s"
    return None
