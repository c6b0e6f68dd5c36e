"""Tied context-dependent HMM states, with which frames are labelled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soundalike.arrays import pack_text, unpack_text

SILENCE = 0  # the first unit, and the first context class
SILENCE_NAME = "<sil>"
INITIAL, FINAL = 1, 2  # bits of a phone's position in its word; a word's only phone has both
UNIT, POSITION, LEFT, RIGHT = range(4)  # columns of an array of phones in context
_MOST_CELLS = 8_000_000  # entries of `States.table`; context classes are merged to stay below it


@dataclass(frozen=True)
class States:
    """A unit is a phone or a letter. Its HMM is left to right, and the positions in it are called parts."""

    units: tuple[str, ...]
    context: (
        np.ndarray
    )  # int32 [units]: a unit's class as a context. With very many units, the rare ones share one
    table: np.ndarray  # int32 [units, positions, left classes, right classes, parts]: the tied state

    @classmethod
    def untied(cls, units: Sequence[str], parts: int, most_contexts: int = 64) -> "States":
        """One state for each part of each unit, whatever its context. Give the commonest units first."""
        count = len(units) + 1
        classes = max(2, min(count, most_contexts, int((_MOST_CELLS / (4 * parts * count)) ** 0.5)))
        table = np.arange(count * parts, dtype=np.int32).reshape(count, 1, 1, 1, parts)
        return cls(
            (SILENCE_NAME, *units),
            np.minimum(np.arange(count, dtype=np.int32), classes - 1),
            np.broadcast_to(table, (count, 4, classes, classes, parts)),
        )

    @classmethod
    def without_context(cls, units: Sequence[str]) -> "States":
        """One state for each unit."""
        return cls.untied(units, 1, most_contexts=2)

    @property
    def parts(self) -> int:
        return self.table.shape[-1]

    @property
    def classes(self) -> int:
        return self.table.shape[2]

    @cached_property
    def count(self) -> int:
        return int(self.table[-1].max()) + 1

    @cached_property
    def unit_of(self) -> np.ndarray:
        """int32 [states]: each state's unit. A unit's states have consecutive numbers."""
        firsts = self.table.reshape(len(self.units), -1).min(axis=1)
        return (np.searchsorted(firsts, np.arange(self.count), side="right") - 1).astype(np.int32)

    @cached_property
    def phone_part(self) -> np.ndarray:
        """int32 [states]: unit * parts + part, which is a state without its context."""
        part = np.zeros(self.count, np.int32)
        for number in range(self.parts):
            part[self.table[..., number]] = number
        return self.unit_of * np.int32(self.parts) + part

    @cached_property
    def unit_ids(self) -> Mapping[str, int]:
        return {unit: index for index, unit in enumerate(self.units)}

    def of(self, phones: np.ndarray) -> np.ndarray:
        """int32 [phones, parts]: the tied states of rows of (unit, position, left unit, right unit)."""
        left, right = self.context[phones[:, LEFT]], self.context[phones[:, RIGHT]]
        return self.table[phones[:, UNIT], phones[:, POSITION], left, right]

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"units": pack_text(self.units), "context": self.context, "table": self.table}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "States":
        return cls(unpack_text(arrays["units"]), arrays["context"], arrays["table"])
