"""How a stage declares its settings: as fields of a frozen dataclass, a *group*, which may hold other groups.

Users and manifests see one flat set of names. A name that several groups declare has one value in all.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import field, fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

from soundalike.errors import InputError, unknown

Group = TypeVar("Group")
_SIZES = re.compile(r"[0-9]{1,2}(\+[0-9]{1,2}){0,7}")


class Setting(NamedTuple):
    default: Any
    about: str  # empty for what tuning finds and a user cannot set
    low: float = 0
    high: float = 1e6
    choices: tuple[str, ...] = ()
    name: str = ""  # by default, its field's

    def checked(self, name: str, value: object) -> Any:
        """A number may be given as text."""
        if self.choices:
            if value not in self.choices:
                raise InputError(unknown(name, str(value), self.choices))
            return value
        if isinstance(self.default, str):
            if not _SIZES.fullmatch(str(value)):
                raise InputError(
                    f"{name} must be up to 8 whole numbers under 100, joined by +, not {value!r}"
                )
            return str(value)
        try:
            number = float(value) if isinstance(value, int | float | str) else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        whole = isinstance(self.default, int)
        if not self.low <= number <= self.high or (whole and number % 1):
            kind = "a whole number" if whole else "a number"
            raise InputError(f"{name} must be {kind} from {self.low:g} to {self.high:g}, not {value!r}")
        return int(number) if whole else number


def setting(default: Any, about: str = "", low: float = 0, high: float = 1e6, name: str = "") -> Any:
    return field(default=default, metadata={"setting": Setting(default, about, low, high, name=name)})


def choice(choices: tuple[str, ...], about: str) -> Any:
    """The first is the default."""
    return field(default=choices[0], metadata={"setting": Setting(choices[0], about, choices=choices)})


def walk(group: Any) -> Iterator[tuple[str, Setting, Any]]:
    """The name, declaration and value of each setting in a group, or in a tuple of groups."""
    if isinstance(group, tuple):
        for member in group:
            yield from walk(member)
    for entry in fields(group) if is_dataclass(group) else ():
        if declared := entry.metadata.get("setting"):
            yield declared.name or entry.name, declared, getattr(group, entry.name)
        else:
            yield from walk(getattr(group, entry.name))


def assigned(group: Group, values: Mapping[str, Any]) -> Group:
    """A copy with these values, unchecked."""
    if isinstance(group, tuple) and type(group) is tuple:
        return cast(Group, tuple(assigned(member, values) for member in group))
    if not is_dataclass(group) or isinstance(group, type):
        return group
    changes = {}
    for entry in fields(group):
        own, declared = getattr(group, entry.name), entry.metadata.get("setting")
        new = values.get(declared.name or entry.name, own) if declared else assigned(own, values)
        changes[entry.name] = new
    return replace(group, **changes)


def changed(group: Group, changes: Mapping[str, object]) -> Group:
    """A copy with a user's values, checked."""
    known = {name: declared for name, declared, _ in walk(group) if declared.about}
    for name in changes.keys() - known.keys():
        raise InputError(unknown("setting", str(name), known))
    return assigned(group, {name: known[name].checked(name, value) for name, value in changes.items()})


def values_of(group: Any) -> dict[str, Any]:
    """All that a user may change."""
    return {name: value for name, declared, value in walk(group) if declared.about}
