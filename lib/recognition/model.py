"""A store's fitted parts as objects, each loaded when it is first needed."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from soundalike.acoustics.mixtures import Mixtures
from soundalike.acoustics.network import Hybrid
from soundalike.acoustics.states import States
from soundalike.decode.letters import Letters
from soundalike.divergence import as_frames
from soundalike.features.front_end import FrontEnd
from soundalike.features.projection import Projection
from soundalike.language.lexicon import Lexicon
from soundalike.language.model import LanguageModel
from soundalike.search.index import load_index

Value = TypeVar("Value")
POSTERIORS = "posteriors"  # the part whose network turns projected frames into the stored ones
ALIGNER = "aligner"  # beside that part, the mixtures of the projected frames
_KEPT = 8  # results of one function, for `Model.memo`


class Parts(Protocol):
    @property
    def front_end(self) -> FrontEnd: ...

    @property
    def isolated(self) -> bool: ...

    def has(self, part: str) -> bool: ...

    def data(self, part: str) -> Any: ...

    def arrays(self, part: str) -> dict[str, np.ndarray]: ...


class _Once(Generic[Value]):
    """A cached property that threads wait for, instead of each making their own."""

    def __init__(self, make: Callable[["Model"], Value]) -> None:
        self._make, self._lock = make, threading.Lock()

    def __get__(self, model: "Model", owner: object = None) -> Value:
        with self._lock:
            if self._make.__name__ not in vars(model):
                vars(model)[self._make.__name__] = self._make(model)
        return vars(model)[self._make.__name__]


class Model:
    def __init__(self, parts: Parts) -> None:
        self.parts, self.front_end = parts, parts.front_end
        self._memos: dict[Callable[..., Any], dict[Hashable, Any]] = {}
        self._making = threading.RLock()

    def memo(self, make: Callable[..., Value], owner: object, *arguments: Hashable) -> Value:
        """``make(owner, *arguments)``, unless that is still known. ``owner`` is this model, or what holds it."""
        with self._making:
            kept = self._memos.setdefault(make, {})
            kept[arguments] = kept.pop(arguments) if arguments in kept else make(owner, *arguments)
            if len(kept) > _KEPT:
                del kept[next(iter(kept))]
            return kept[arguments]

    def loaded(self, part: str, kind: Any) -> Any:
        """A part that not every store has, as its class's ``from_arrays`` gives it."""
        return self.memo(_loaded, self, part, kind)

    @_Once
    def projection(self) -> Projection:
        return Projection.from_arrays(self.parts.arrays("projection"))

    @_Once
    def states(self) -> States:
        return States.from_arrays(self.parts.arrays("states"))

    @_Once
    def mixtures(self) -> Mixtures:
        return Mixtures.from_arrays(self.parts.arrays("mixtures"))

    @_Once
    def quantiser(self) -> Any:
        return load_index(self.parts.data("quantiser"))

    @_Once
    def lexicon(self) -> Lexicon:
        return Lexicon.from_bytes(self.parts.data("lexicon"))

    @_Once
    def language(self) -> LanguageModel:
        return LanguageModel.from_arrays(self.parts.arrays("language"))

    @property
    def has_posteriors(self) -> bool:
        return self.parts.has(POSTERIORS)

    @property
    def aligner_mixtures(self) -> Mixtures:
        return self.loaded(ALIGNER, Mixtures) if self.has_posteriors else self.mixtures

    def frames(self, features: np.ndarray) -> np.ndarray:
        return self.as_stored(self.projection(self.front_end.expand(features)))

    def letters(self, features: np.ndarray) -> Letters | None:
        names = self.front_end.letters
        return Letters(names, features[:, -len(names) :].astype(np.float32)) if names else None

    def as_stored(self, projected: np.ndarray) -> np.ndarray:
        return (
            posterior_frames(self.loaded(POSTERIORS, Hybrid), projected) if self.has_posteriors else projected
        )


def posterior_frames(hybrid: Hybrid, frames: np.ndarray) -> np.ndarray:
    return as_frames(hybrid.phone_posteriors(hybrid.network.posteriors(frames)))


def _loaded(model: Model, part: str, kind: Any) -> Any:
    return kind.from_arrays(model.parts.arrays(part))
