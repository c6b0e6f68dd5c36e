"""Recognition from templates alone: no scorer and no lattice, only the time filter and one-pass DTW."""

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.arrays import offsets_of
from soundalike.decode.beam import Limits
from soundalike.decode.garbage import nth_best
from soundalike.decode.lattice import Lattice
from soundalike.decode.network import NONE
from soundalike.divergence import divergences
from soundalike.recognition.decoders import decoder_of, durations_of
from soundalike.recognition.first_pass import loudness
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.reading import Reading
from soundalike.recognition.scorers import neighbours
from soundalike.recognition.second_pass import join_costs
from soundalike.recognition.settings import Settings
from soundalike.templates.dtw import Warping
from soundalike.templates.one_pass import PAUSE, Problem, Templates, one_pass
from soundalike.templates.table import END, START, UNIT, codes, local_scales
from soundalike.templates.time_filter import Bank, Selection, select

_RANKED = 2000  # template frames, for garbage
_GAP_SECONDS = 0.05  # that a diagonal may go without a hit


def templates_alone(hearing: Hearing, s: Settings) -> Reading:
    model, words = hearing.model, bool(s.word_templates)
    found = hearing.step(neighbours, s.filter_neighbours, s.probes, None) if s.filter_neighbours else None
    gap = max(2, round(_GAP_SECONDS / model.front_end.frame_seconds)) * (1 + words)
    columns = tuple(name for name, _ in s.columns)
    selection = select(hearing.recogniser.shards, found, words, columns, gap, hearing.mask)
    decoder = decoder_of(model, s)
    unit_codes = codes([None, *decoder.language.words[1:]]) if words else np.arange(len(model.states.units))
    scales = local_scales(model.mixtures, bool(s.local_scaling))
    warping = Warping(scales, float(s.stay_cost), float(s.skip_cost), model.has_posteriors)
    silence = _pause_distances(hearing.frames, selection.bank, warping)
    relief = np.maximum(silence - _garbage_distances(hearing, selection.bank, warping, s), 0)
    word, pause = (
        np.float32(s.word_cost + s.extra_word_cost),
        np.float32(s.silence_cost + s.extra_silence_cost),
    )
    beam = 2 * s.beam * max(1.0, loudness(hearing, s.template_weight))  # a template can dip and recover
    durations = durations_of(hearing.recogniser, s)
    problem = Problem(
        decoder.graph,
        Limits(np.float32(beam), 2 * s.most_tokens, word, pause, durations, exit_share=np.float32(1)),
        _templates(selection, unit_codes, len(hearing.frames)),
        warping,
        join_costs(s),
        s.template_weight / s.temperature,
        hearing.frames,
        silence - relief,
        relief,
    )
    return _reading(problem, *one_pass(problem, decoder.language.start))


def _templates(selection: Selection, unit_codes: np.ndarray, times: int) -> Templates:
    """The bank behind the template of silence, with the starters sorted by time and unit."""
    bank, starts = selection
    pause = np.zeros((1, bank.table.shape[1]), np.int64)
    pause[0, [START, END]] = NONE, NONE + 1
    table = np.concatenate([pause, bank.table])
    order = np.argsort(unit_codes)
    unit = order[np.minimum(np.searchsorted(unit_codes[order], table[:, UNIT]), len(order) - 1)]
    if starts is None:
        times, starts = 1, np.column_stack([np.zeros(len(bank.table), int), np.arange(len(bank.table))])
    time, template = np.r_[np.arange(times), starts[:, 0]], np.r_[np.full(times, PAUSE), starts[:, 1] + 1]
    known = unit_codes[unit[template]] == table[template, UNIT]
    keys = (time * len(unit_codes) + unit[template])[known]
    ranked = np.argsort(keys, kind="stable")
    wanted = np.arange(times)[:, None] * len(unit_codes) + np.arange(len(unit_codes) + 1)
    return Templates(
        table,
        offsets_of(table[:, END] - table[:, START]),
        np.concatenate([np.zeros((1, bank.frames.shape[1])), bank.frames], dtype=np.float32),
        np.concatenate([[0], bank.labels], dtype=np.int32),
        np.searchsorted(keys[ranked], wanted),
        template[known][ranked],
    )


def _garbage_distances(hearing: Hearing, bank: Bank, warping: Warping, s: Settings) -> np.ndarray:
    """Templates rank no states, so garbage stands as high among their frames as it would among the states."""
    if s.garbage == "off" or not len(bank.labels):
        return np.full(len(hearing.frames), np.inf, np.float32)
    some = slice(None, None, 1 + len(bank.labels) // _RANKED)
    distances = _distances(hearing.frames, bank.frames[some], bank.labels[some], warping)
    return -nth_best(-distances, 1 + s.garbage_rank * distances.shape[1] // hearing.model.states.count)


def _pause_distances(frames: np.ndarray, bank: Bank, warping: Warping) -> np.ndarray:
    """To the nearest example of silence; a store with none has a plain frame for it."""
    examples, labels = bank.pause_frames, bank.pause_labels
    if not len(labels):
        examples, labels = np.full_like(frames[:1], warping.posteriors), np.zeros(1, int)
    return _distances(frames, examples, labels, warping).min(axis=1)


def _distances(frames: np.ndarray, examples: np.ndarray, labels: np.ndarray, warping: Warping) -> np.ndarray:
    """[frames, examples], as DTW measures them."""
    examples = examples.astype(np.float32)
    if warping.posteriors:
        return 0.5 * divergences(frames, examples)
    weights, constant = warping.scales[labels, :-1], warping.scales[labels, -1]
    own = (weights * examples**2).sum(axis=1) + constant
    return frames**2 @ weights.T - 2 * frames @ (weights * examples).T + own


def _reading(problem: Problem, links: np.ndarray, total: float) -> Reading:
    """The path as a lattice with no branches. A word that the audio cuts short is left out."""
    times = np.append(links["time"], len(problem.frames)).astype(np.int32)
    costs = np.diff(links["cost"], append=total)
    unit = problem.graph.network.unit[links["arc"]]
    count = 1 + np.max(np.flatnonzero((links["word"] != NONE) | (unit == SILENCE)), initial=-1)
    nodes = np.arange(count + 1, dtype=np.int32)
    # For confidence, costs count from the best fit in this utterance, not from silence.
    rate = (costs - links["language"]) / np.diff(times)
    misfit = (rate - rate.min(initial=0)) * np.diff(times)
    lattice = Lattice(
        time=times[: count + 1],
        final=np.where(nodes == count, 0, np.inf).astype(np.float32),
        source=nodes[:-1],
        target=nodes[1:],
        unit=unit[:count],
        states=np.zeros((count, 1), np.int32),
        word=links["word"][:count].copy(),
        acoustic=misfit[:count].astype(np.float32),
        language=links["language"][:count].astype(np.float32),
    )
    return Reading(
        lattice, costs[:count], np.arange(count), problem.templates.table[links["template"][:count]]
    )
