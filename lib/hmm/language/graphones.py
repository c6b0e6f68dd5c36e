"""Aligns a lexicon's letters with its phones. A graphone is one letter and the phones that it stands for."""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.hmm.language.kneser_ney import BREAK, EncodedText
from soundalike.kernels import kernel
from soundalike.text.lexicon import Lexicon
from soundalike.text.spelling import letters_of

ROUNDS = 8  # of EM
LONGEST_ENTRY = 48  # letters, or phones; longer entries are phrases and teach nothing
MOST_PHONES = 5  # for one letter
UNUSUAL = 0.1  # a factor for each phone more or fewer than one; without it, EM prefers few long graphones


class _Grid(NamedTuple):
    """Every alignment of each entry: cell [letter, first phone, number of phones] holds a graphone's id."""

    letters: np.ndarray  # [entries]: the number of letters
    phones: np.ndarray  # [entries]: the number of phones
    first_cell: np.ndarray  # [entries + 1]
    graphone: np.ndarray  # int32 [cells], -1 where no alignment passes
    widest: int  # most phones for one letter


def align(lexicon: Lexicon) -> EncodedText:
    """Each entry as a sentence of graphones such as "x K S", last letter first, aligned by EM.

    An entry with far more phones than letters, such as an abbreviation, is left out.
    """
    entries = [
        (letters, phones)
        for word, pronunciations in sorted(lexicon.pronunciations.items())
        for letters in [letters_of(word)]
        for phones in pronunciations
        if 0 < len(letters) <= LONGEST_ENTRY and 0 < len(phones) <= LONGEST_ENTRY
    ]
    if not entries:
        return EncodedText((), np.zeros(0, np.int64), np.zeros(0, np.int32))
    letter_counts = np.array([len(letters) for letters, _ in entries])
    phone_counts = np.array([len(phones) for _, phones in entries])
    widest = int(np.clip(np.ceil(np.quantile(phone_counts / letter_counts, 0.95)), 2, MOST_PHONES))
    code_points = np.frombuffer("".join(letters for letters, _ in entries).encode("utf-32-le"), np.uint32)
    alphabet, letters = np.unique(code_points, return_inverse=True)
    runs, run_at = _phone_runs([phone for _, phones in entries for phone in phones], widest)

    first_cell = offsets_of(letter_counts * (phone_counts + 1) * (widest + 1))
    grid = _Grid(letter_counts, phone_counts, first_cell, np.full(first_cell[-1], -1, np.int32), widest)
    keys = _number_graphones(grid, letters * len(runs), run_at)
    letter_of, run_of = np.divmod(keys, len(runs))
    handicap = UNUSUAL ** np.abs(np.array([len(run) for run in runs])[run_of] - 1.0)
    weights = handicap
    for _ in range(ROUNDS):
        expected = _expected_counts(grid, weights)
        weights = handicap * expected / np.maximum(np.bincount(letter_of, expected), 1e-30)[letter_of]
    ids = _best_alignments(grid, weights)

    used, ids[ids != BREAK], counts = np.unique(ids[ids != BREAK], return_inverse=True, return_counts=True)
    names = (" ".join([chr(alphabet[letter_of[each]]), *runs[run_of[each]]]) for each in used)
    return EncodedText(tuple(names), counts, ids)


def _phone_runs(phones: list[str], widest: int) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """The distinct runs of up to ``widest`` phones, and the run of each length at each position."""
    units = sorted(set(phones))
    numbers = {unit: number for number, unit in enumerate(units)}
    ids = np.array([*map(numbers.__getitem__, phones), *[0] * widest])
    runs: list[tuple[str, ...]] = [()]
    run_at = np.zeros((len(phones) + 1, widest + 1), np.int64)
    for length in range(1, widest + 1):
        keys = run_at[:, length - 1] * len(units) + ids[length - 1 : length + len(phones)]
        keys, index = np.unique(keys, return_inverse=True)
        run_at[:, length] = len(runs) + index
        runs += [(*runs[key // len(units)], units[key % len(units)]) for key in keys.tolist()]
    return runs, run_at


@kernel
def _cells(grid: _Grid, entry: int) -> np.ndarray:
    cells = grid.graphone[grid.first_cell[entry] : grid.first_cell[entry + 1]]
    return cells.reshape(grid.letters[entry], grid.phones[entry] + 1, grid.widest + 1)


@kernel
def _number_graphones(grid: _Grid, letter_keys: np.ndarray, run_at: np.ndarray) -> np.ndarray:
    """Fill the grid's cells with ids. Gives each id's graphone as its letter's key plus its run of phones."""
    numbers = {-1: -1}  # the entry gives the dictionary its type
    first_letter = first_phone = 0
    for entry in range(len(grid.letters)):
        cells, letters, phones = _cells(grid, entry), grid.letters[entry], grid.phones[entry]
        for i in range(letters):
            for j in range(min(phones, i * grid.widest) + 1):
                for k in range(grid.widest + 1):
                    if 0 <= phones - j - k <= (letters - i - 1) * grid.widest:
                        key = letter_keys[first_letter + i] + run_at[first_phone + j, k]
                        cells[i, j, k] = numbers.setdefault(key, len(numbers) - 1)
        first_letter += letters
        first_phone += phones
    return np.array(list(numbers.keys()))[1:]


@kernel
def _expected_counts(grid: _Grid, weights: np.ndarray) -> np.ndarray:
    """How often each graphone is used, summed over all alignments by the forward-backward algorithm."""
    counts = np.zeros(len(weights))
    for entry in range(len(grid.letters)):
        cells, letters, phones = _cells(grid, entry), grid.letters[entry], grid.phones[entry]
        forward, backward = np.zeros((letters + 1, phones + 1)), np.zeros((letters + 1, phones + 1))
        forward[0, 0] = 1.0
        for i, j, k in np.ndindex(cells.shape):
            if cells[i, j, k] >= 0:
                forward[i + 1, j + k] += forward[i, j] * weights[cells[i, j, k]]
        if forward[letters, phones] < 1e-300:
            continue
        backward[letters, phones] = 1 / forward[letters, phones]
        for i in range(letters - 1, -1, -1):
            for j, k in np.ndindex(cells.shape[1:]):
                if cells[i, j, k] >= 0:
                    onward = weights[cells[i, j, k]] * backward[i + 1, j + k]
                    backward[i, j] += onward
                    counts[cells[i, j, k]] += forward[i, j] * onward
    return counts


@kernel
def _best_alignments(grid: _Grid, weights: np.ndarray) -> np.ndarray:
    """The graphones of each entry from its last letter to its first, closed by BREAK."""
    ids = np.empty(grid.letters.sum() + len(grid.letters), np.int32)
    written = 0
    for entry in range(len(grid.letters)):
        cells, letters, phones = _cells(grid, entry), grid.letters[entry], grid.phones[entry]
        best, taken = np.zeros((letters + 1, phones + 1)), np.zeros((letters + 1, phones + 1), np.int64)
        best[0, 0] = 1.0
        for i, j, k in np.ndindex(cells.shape):
            if cells[i, j, k] >= 0:
                score = best[i, j] * weights[cells[i, j, k]]
                # Ties, as in a doubled letter, must not be settled by rounding.
                if score > best[i + 1, j + k] * (1 + 1e-9):
                    best[i + 1, j + k], taken[i + 1, j + k] = score, k
        if best[letters, phones] == 0:
            continue
        for i in range(letters, 0, -1):
            k = taken[i, phones]
            phones -= k
            ids[written] = cells[i - 1, phones, k]
            written += 1
        ids[written] = BREAK
        written += 1
    return ids[:written]
