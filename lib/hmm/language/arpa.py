"""Reads back-off n-gram models in the ARPA text format."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from soundalike.errors import InputError
from soundalike.files.text import read_lines
from soundalike.hmm.language.automaton import END, UNKNOWN
from soundalike.hmm.language.backoff import Level, assemble
from soundalike.hmm.language.model import END_WORD, LanguageModel
from soundalike.text.orthography import ENGLISH, PLAIN, Orthography

MAX_ORDER = 32
LOG_ZERO = -99.0  # the format's stand-in for a probability of zero
ROUNDING = 1e-3  # some trainers write logarithms slightly above zero
BEGIN_WORD = "<s>"

_DECLARATION = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_FIELD = re.compile(r"\S+", re.ASCII)
_HEADING = re.compile(r"\\(\d{1,9})-grams:", re.IGNORECASE)


class _Section(NamedTuple):
    ids: np.ndarray  # int32 [n-grams, n]
    cost: np.ndarray  # [n-grams]
    backoff_cost: np.ndarray  # [n-grams]


def read_arpa(location: str, orthography: Orthography = ENGLISH) -> LanguageModel:
    """Read an ARPA file of any order, plain or compressed.

    Words are spelled by ``orthography``. N-grams with "<unk>" or a noise tag are dropped,
    and their probability is not shared out. Histories and words that the file uses without listing
    them are added.
    """
    spellings, sections = _parse(location)
    folded = [_fold(spelling, orthography) for spelling in spellings]
    words = (END_WORD, *sorted(set(folded) - {"", BEGIN_WORD, END_WORD}))
    if len(words) == 1:
        raise InputError(f"{location}: the language model has no words")
    ids = {word: index for index, word in enumerate((*words, BEGIN_WORD))}
    renumber = np.array([ids.get(word, UNKNOWN) for word in folded], np.int32)
    is_main = _main_spellings(renumber, sections[0])
    sections = [_renumbered(section, renumber, is_main, len(words)) for section in sections]
    return assemble(words, _levels(sections, len(words)))


def _parse(location: str) -> tuple[list[str], list[_Section]]:
    """The file's spellings of words, and its n-grams by order, as indices into those spellings."""
    lines = enumerate(read_lines(location), start=1)
    if not any(line.strip().lower() == "\\data\\" for _, line in lines):
        raise InputError(f"{location}: not an ARPA language model: it has no \\data\\ line")
    declared: dict[int, int] = {}
    numbers: dict[str, int] = defaultdict(count().__next__)
    columns: dict[int, tuple[array, array]] = {}
    order, ids, logs = 0, array("i"), array("d")
    for number, fields in _records(lines):
        try:
            if order and fields[0][0] != "\\":
                logs.extend(_logarithms(fields, order))
                ids.extend(map(numbers.__getitem__, fields[1 : order + 1]))
            elif declaration := _DECLARATION.fullmatch(" ".join(fields)):
                declared[int(declaration[1])] = int(declaration[2])
            elif heading := _HEADING.fullmatch(fields[0]):
                order = int(heading[1])
                if not 1 <= order <= MAX_ORDER:
                    raise ValueError(f"the order must be from 1 to {MAX_ORDER}")
                ids, logs = columns.setdefault(order, (array("i"), array("d")))
            elif fields[0].lower() == "\\end\\":
                break
            else:
                raise ValueError("expected 'ngram N=count', '\\N-grams:' or '\\end\\'")
        except ValueError as error:
            raise InputError(f"{location}, line {number}: {error}: {' '.join(fields)[:80]!r}") from None
    else:
        for n, promised in declared.items():
            if (found := len(columns[n][1]) // 2 if n in columns else 0) < promised:
                raise InputError(f"{location}: the file is cut off: it has {found} of {promised} {n}-grams")

    sections = []
    for n in range(1, max(columns, default=1) + 1):
        ids, logs = columns.get(n, (array("i"), array("d")))
        costs = -math.log(10) * np.clip(np.frombuffer(logs), LOG_ZERO, -LOG_ZERO)
        ngrams = np.frombuffer(ids, np.int32).reshape(-1, n)
        sections.append(_Section(ngrams, costs[::2].clip(0), costs[1::2]))
    return list(numbers), sections


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        # Only ASCII white space separates fields: "10 000" with a no-break space is one word.
        fields = line.split() if line.isascii() else _FIELD.findall(line)
        if line.strip() and fields[0][0] != "#":
            yield number, fields


def _logarithms(fields: list[str], order: int) -> tuple[float, float]:
    """An n-gram's probability and back-off weight."""
    if not order < len(fields) <= order + 2:
        raise ValueError(f"expected a log probability, {order} word(s) and at most a back-off weight")
    probability = _number(fields[0])
    if probability > ROUNDING:
        raise ValueError("a log probability cannot be above zero")
    return probability, _number(fields[-1]) if len(fields) == order + 2 else 0.0


def _number(field: str) -> float:
    try:
        value = float(field.replace(",", "."))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{field[:20]!r} is not a number")
    return value


def _fold(spelling: str, orthography: Orthography) -> str:
    """The word that a spelling stands for; empty for a tag. A compound keeps its hyphens."""
    if spelling.lower() in (BEGIN_WORD, END_WORD):
        return spelling.lower()
    parts = (PLAIN if orthography.english else orthography).words(spelling)
    return ("-" if spelling.isascii() or "-" in spelling else "").join(parts)


def _main_spellings(renumber: np.ndarray, unigrams: _Section) -> np.ndarray:
    """Whether each spelling is the likeliest one of its word."""
    cost = np.full(len(renumber), np.inf)
    cost[unigrams.ids[:, 0]] = unigrams.cost
    by_cost = np.argsort(cost, kind="stable")
    is_main = np.zeros(len(renumber), bool)
    is_main[by_cost[np.unique(renumber[by_cost], return_index=True)[1]]] = True
    return is_main


def _renumbered(section: _Section, renumber: np.ndarray, is_main: np.ndarray, begin: int) -> _Section:
    """The n-grams that can occur, in the model's ids. Only a word's likeliest spelling counts as a history."""
    ids = renumber[section.ids]
    kept = (ids != UNKNOWN).all(axis=1) & is_main[section.ids[:, :-1]].all(axis=1)
    kept &= (ids[:, 1:] != begin).all(axis=1) & (ids[:, :-1] != END).all(axis=1)
    backoff_cost = np.where(is_main[section.ids[:, -1]], section.backoff_cost, 0)
    return _Section(ids[kept], section.cost[kept], backoff_cost[kept])


def _levels(sections: list[_Section], begin: int) -> list[Level]:
    """The trie of the listed n-grams and all their histories. The probabilities of one word's spellings are summed."""
    size = begin + 1
    levels: list[Level] = []
    reached = [np.zeros(len(section.ids), np.int64) for section in sections]
    for n, section in enumerate(sections):
        wanted = [reached[m] * size + sections[m].ids[:, n] for m in range(n, len(sections))]
        keys = np.sort(np.concatenate(wanted)) if n else np.arange(size)
        keys = keys[np.diff(keys, prepend=-1) != 0]
        reached[n:] = [np.searchsorted(keys, each) for each in wanted]
        probability = np.bincount(reached[n], np.exp(-section.cost), minlength=len(keys))
        cost = -np.log(np.where(probability > 0, np.minimum(probability, 1), np.nan))
        if n == 0:  # an unlisted word is as rare as the rarest that can occur
            possible = section.cost[section.cost < -LOG_ZERO]
            cost[np.isnan(cost)] = possible.max(initial=math.log(begin))
        backoff_cost = np.zeros(len(keys))
        weighted = section.backoff_cost != 0
        backoff_cost[reached[n][weighted]] = section.backoff_cost[weighted]
        levels.append(Level(keys // size, keys % size, cost, backoff_cost))
    return levels
