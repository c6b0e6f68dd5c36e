"""How figures and settings read in a report."""

from collections.abc import Mapping


def value_text(value: object) -> str:
    """A setting's value, much as a sweep file spells it."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {value_text(item)}" for key, item in value.items()) + "}"
    return str(value)


def percent(fraction: float, digits: int = 1) -> str:
    return f"{fraction:.{digits}%}"


def points(difference: float) -> str:
    """A difference of two rates, in percentage points."""
    return f"{100 * difference:+.2f}".replace("-", "\N{MINUS SIGN}") if difference else "0.00"


def p_value(p: float) -> str:
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def gender_name(gender: str) -> str:
    return {"f": "female", "m": "male"}.get(gender, gender)
