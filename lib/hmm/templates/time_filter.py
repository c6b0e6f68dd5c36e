"""Bottom-up template selection (De Wachter et al. 2003, section 3.2).

A template that matches the input shows as a diagonal in the neighbour lists: its frames turn up in order,
at about the input's speed. One pass over the lists finds those diagonals.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from soundalike.arrays import ranges
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.templates.table import END, RECORDING, START, UNIT, frames_of, template_table
from soundalike.kernels import kernel
from soundalike.retrieval.exemplars import Exemplars, Mask, Shards
from soundalike.retrieval.neighbours import Neighbours

_DEVIATION = 0.15  # what a frame off the diagonal takes from a hit's worth
_PER_UNIT = 6  # templates of one unit that may start at one time
_PAUSE_FRAMES = 1500  # about how many stored frames are looked at for examples of silence


class Bank(NamedTuple):
    """Chosen templates with their frames, and examples of silence."""

    table: np.ndarray  # int64 [templates, columns]
    frames: np.ndarray  # float16, template after template
    labels: np.ndarray
    pause_frames: np.ndarray
    pause_labels: np.ndarray


class Selection(NamedTuple):
    bank: Bank
    # int64 [activations, 2]: a time and a template. None lets any start at any time.
    starts: np.ndarray | None


def select(
    shards: Shards,
    found: Neighbours | None,
    words: bool,
    columns: tuple[str, ...],
    gap: int,
    mask: Mask | None,
) -> Selection:
    """The templates that ``found`` points to; without it, all of them: the top-down reference."""
    starts = wanted = None
    if found is not None:
        nearest = found.distances[:, :1]
        farthest = np.where(found.ids >= 0, found.distances, 0).max(axis=1)[:, None]
        with np.errstate(invalid="ignore"):
            worth = np.nan_to_num(
                1 - 0.6 * (found.distances - nearest) / (farthest - nearest + 1e-6), neginf=0
            )
        hits = found.ids.ravel(), np.indices(worth.shape, np.int32)[0].ravel(), worth.ravel()
        answers = (own for _, own in shards.route(_activations, hits, len(worth), words, gap))
        rows, scores = map(
            np.concatenate, zip((np.empty((0, 3), np.int64), np.empty(0)), *answers, strict=True)
        )
        rows = _best_of_each(rows, scores)
        wanted, template = np.unique(rows[:, 2], return_inverse=True)
        starts = np.column_stack([rows[:, 0], template])
    stride, requests = 1 + shards.frames // _PAUSE_FRAMES, {}
    for n, (low, high) in enumerate(pairwise(shards.first_ids)):
        if low < high:
            own = None if wanted is None else wanted[(low <= wanted) & (wanted < high)]
            requests[n] = own, words, columns, stride, mask
    parts = shards.ask(_bank, requests)
    return Selection(Bank(*map(np.concatenate, zip(*parts, strict=True))), starts)


def _best_of_each(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of rows of (time, unit, first frame id), the best few of each time and unit."""
    rows = rows[np.lexsort((rows[:, 2], -scores, rows[:, 1], rows[:, 0]))]
    keep = np.ones(len(rows), bool)
    keep[_PER_UNIT:] = (rows[_PER_UNIT:, :2] != rows[:-_PER_UNIT, :2]).any(axis=1)
    return rows[keep]


def _activations(
    exemplars: Exemplars,
    ids: np.ndarray,
    time: np.ndarray,
    worth: np.ndarray,
    frames: int,
    words: bool,
    gap: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The hits are in order of time, and then of rank."""
    table = template_table(exemplars, words, (), ids)
    owner = np.searchsorted(table[:, START], ids, side="right") - 1
    held = np.flatnonzero(ids < np.append(table[:, END], 0)[owner])
    place = time[held], np.arange(len(held)) - np.searchsorted(time[held], time[held])
    shape = frames, place[1].max(initial=0) + 1
    template = np.full(shape, -1, np.int32)
    positions = np.zeros(shape, np.int64)
    worths = np.zeros(shape, np.float32)
    template[place], positions[place], worths[place] = (
        owner[held],
        ids[held] - table[owner[held], START],
        worth[held],
    )
    found, start, slack, score = find_diagonals(
        template, positions, worths, table[:, END] - table[:, START], gap
    )
    # The start is only an estimate, so the template may begin anywhere in a window around it.
    times, widths = ranges(start - slack, 2 * slack + 1), 2 * slack + 1
    scores = np.repeat(score, widths) * (1 - 0.03 * np.abs(times - np.repeat(start, widths)))
    found, inside = np.repeat(found, widths), (times >= 0) & (times < frames)
    return np.column_stack([times, table[found, UNIT], table[found, START]])[inside], scores[inside]


@kernel
def find_diagonals(
    template: np.ndarray, position: np.ndarray, worth: np.ndarray, lengths: np.ndarray, gap: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(template, likely start, its slack, score) of each run of hits from a template's head to its tail.

    The first three arguments are [frames, neighbours]. A run ends after ``gap`` frames with no hit.
    """
    run_of = np.full(len(lengths), -1)
    runs = np.empty((template.size, 5), np.int64)  # template, first time and position, last time and position
    scores, count = np.empty(template.size), 0
    for t in range(len(template)):
        for k in range(template.shape[1]):
            which, p = template[t, k], position[t, k]
            if which < 0:
                continue
            run = run_of[which]
            if run >= 0 and t - runs[run, 3] <= gap:
                waited, moved = t - runs[run, 3], p - runs[run, 4]
                if waited and 0 <= moved <= 2 * waited:
                    scores[run] += worth[t, k] * max(0.0, 1 - _DEVIATION * abs(moved - waited))
                    runs[run, 3], runs[run, 4] = t, p
                # A run that has long outlasted its template lies along a steady sound: it starts afresh.
                if t - runs[run, 1] < lengths[which] + gap or not waited:
                    continue
            if 2 * p <= lengths[which]:
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3], runs[count, 4] = (
                    which,
                    t,
                    p,
                    t,
                    p,
                )
                scores[count], run_of[which] = worth[t, k], count
                count += 1
    length = lengths[runs[:count, 0]]
    done = np.flatnonzero(2 * (runs[:count, 4] + 1) >= length)
    slack = gap + runs[done, 2] // 2
    return (
        runs[done, 0],
        runs[done, 1] - runs[done, 2],
        slack,
        np.minimum(scores[done], length[done]) / (length[done] + 1),
    )


def _bank(
    exemplars: Exemplars,
    wanted: np.ndarray | None,
    words: bool,
    columns: tuple[str, ...],
    stride: int,
    mask: Mask | None,
) -> Bank:
    hidden = exemplars.derive(Exemplars.hidden, mask)

    def visible(rows: np.ndarray) -> np.ndarray:
        return ~hidden[np.searchsorted(exemplars.first_frame, rows, side="right") - 1]

    if wanted is None:
        table = exemplars.derive(template_table, words, columns)
        table = table[visible(table[:, RECORDING] - exemplars.first_id)]
    else:
        table = template_table(exemplars, words, columns, wanted)
    rows = frames_of(exemplars, table[:, [START, END]])[0]
    pauses = np.arange(-exemplars.first_id % stride, len(exemplars.labels), stride)
    pauses = pauses[(exemplars.phones.unit[exemplars.phones.containing(pauses)] == SILENCE) & visible(pauses)]
    return Bank(
        table,
        exemplars.frames[rows],
        exemplars.labels[rows],
        exemplars.frames[pauses],
        exemplars.labels[pauses],
    )
