"""A store's fitted parts as objects, each loaded when it is first needed."""

import threading
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from soundalike.acoustics.mixtures import Mixtures
from soundalike.acoustics.states import States
from soundalike.decode.first_pass import Decoder
from soundalike.features.front_end import FrontEnd
from soundalike.features.projection import Projection
from soundalike.language.lexicon import Lexicon
from soundalike.language.model import LanguageModel
from soundalike.search.index import load_index

Value = TypeVar("Value")


class Parts(Protocol):
    @property
    def front_end(self) -> FrontEnd: ...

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

    @_Once
    def decoder(self) -> Decoder:
        return Decoder(self.lexicon.pronunciations, self.language, self.states)

    @_Once
    def phone_decoder(self) -> Decoder:
        """For one-pass DTW, whose templates bring their own contexts."""
        return Decoder(
            self.lexicon.pronunciations, self.language, States.without_context(self.states.units[1:])
        )

    @_Once
    def word_decoder(self) -> Decoder:
        """Likewise, with each word as its own one unit."""
        words = self.language.words[1:]
        return Decoder({word: [(word,)] for word in words}, self.language, States.without_context(words))

    def frames(self, features: np.ndarray) -> np.ndarray:
        return self.projection(self.front_end.expand(features))
