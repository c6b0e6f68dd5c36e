"""One piece of input, and all that has been worked out about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from soundalike import clock
from soundalike.decode.letters import Letters
from soundalike.recognition.model import Model
from soundalike.search.exemplars import Mask, Shards

Result = TypeVar("Result")
_KEPT_PER_STEP = 3  # results of one step under other settings; score matrices are large


class Recogniser(NamedTuple):
    model: Model
    shards: Shards
    log_priors: np.ndarray  # of the states
    added: tuple[np.ndarray, np.ndarray] | None = None  # the arguments of `Mixtures.extended`


@dataclass(eq=False)
class Hearing:
    """Decoding it under many settings shares every step whose own settings are the same."""

    recogniser: Recogniser
    frames: np.ndarray  # float32, in the space of the stored ones
    mask: Mask | None = None
    letters: Letters | None = None  # if the front end spells
    _kept: dict[Any, dict[Any, tuple[Any, dict[Any, float]]]] = field(default_factory=dict)
    _bills: list[dict[Any, float]] = field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.recogniser.model

    def step(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """``function(self, *arguments)``, unless that is still known. Do not change what it gives."""
        kept = self._kept.setdefault(function, {})
        if arguments not in kept:
            if len(kept) == _KEPT_PER_STEP:
                del kept[next(iter(kept))]
            kept[arguments] = self.billed(function, *arguments)
        result, bill = kept[arguments]
        if self._bills:
            self._bills[-1].update(bill)
        return result

    def billed(self, function: Callable[..., Result], *arguments: Any) -> tuple[Result, dict[Any, float]]:
        """The result, and the CPU seconds of each step that it rests on, whether or not that was shared."""
        self._bills.append({})
        started = clock.cpu_seconds()
        try:
            result = function(self, *arguments)
        finally:
            bill = self._bills.pop()
        own = clock.cpu_seconds() - started
        clock.charge(-own)  # so that the step that called this one does not count it again
        return result, bill | {(function, arguments): own}
