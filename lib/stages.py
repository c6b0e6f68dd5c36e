"""How the pipeline's stages are called: directly, or so that many settings share the work on one input."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, Protocol, TypeVar, TypeVarTuple

from soundalike import clock

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
_KEPT = 8  # results of one stage; score matrices are large


class StageRunner(Protocol):
    def __call__(self, stage: Callable[[*Arguments], Result], /, *arguments: *Arguments) -> Result: ...


def directly(stage: Callable[[*Arguments], Result], /, *arguments: *Arguments) -> Result:
    return stage(*arguments)


class Sharing:
    """A stage that is given the same settings and the very same arrays again gives its earlier result.

    The clock is charged for it all the same, so that each run shows what it would cost alone.
    """

    def __init__(self, kept: dict[object, dict[object, tuple[Any, float, object]]] | None = None) -> None:
        """``kept`` has a place for the results of each stage that are to outlive this object."""
        self._kept = kept or {}

    def __call__(self, stage: Callable[[*Arguments], Result], /, *arguments: *Arguments) -> Result:
        kept, key = self._kept.setdefault(stage, {}), _key(arguments)
        if key in kept:
            clock.charge(kept[key][1])
            return kept[key][0]
        started = clock.cpu_seconds()
        result = stage(*arguments)
        if len(kept) == _KEPT:
            del kept[next(iter(kept))]
        # While the arguments live, their ids are theirs. This object among them would keep all of it alive.
        kept[key] = result, clock.cpu_seconds() - started, [one for one in arguments if one is not self]
        return result


def _key(value: Any) -> object:
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    try:
        plain = is_dataclass(value) or isinstance(value, str | int | float)
        return (hash(value), value) if plain else id(value)
    except TypeError:  # it holds arrays
        return id(value)
