"""Recognition from templates alone: no scorer and no lattice, only the time filter and one-pass DTW."""

from dataclasses import dataclass

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.divergence import divergences
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.beam import Limits
from soundalike.hmm.decode.garbage import nth_best
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.first_pass import FirstPass
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.base import PROBES
from soundalike.hmm.second_pass import Rescoring
from soundalike.hmm.templates.one_pass import PAUSE, SearchTask, Templates, one_pass
from soundalike.hmm.templates.table import END, START, UNIT, codes, local_scales
from soundalike.hmm.templates.time_filter import Bank, Selection, select
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.labels import Labelling
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.settings import setting
from soundalike.stages import StageRunner
from soundalike.templates.dtw import Warping

_RANKED = 2000  # template frames, for garbage
_GAP_SECONDS = 0.05  # that a diagonal may go without a hit


@dataclass(frozen=True)
class TemplateSearch:
    one_pass: int = setting(0, "Search templates alone, in place of both passes", 0, 1)
    word_templates: int = setting(0, "Of whole words, not phones; for up to 2,000 words", 0, 1)
    filter_neighbours: int = setting(300, "Seen by the time filter; with 0, any template may start", 0, 2048)
    probes: int = PROBES()


def search_templates(
    model: Model,
    own: TemplateSearch,
    first: FirstPass,
    second: Rescoring,
    labelling: Labelling,
    frames: np.ndarray,
    mask: Mask | None,
    run: StageRunner,
) -> LatticePath:
    words, k, matching = bool(own.word_templates), own.filter_neighbours, second.matches
    found = run(find_neighbours, model.shards, model.quantiser, frames, k, own.probes, mask) if k else None
    gap = max(2, round(_GAP_SECONDS / model.front_end.frame_seconds)) * (1 + words)
    selection = select(model.shards, found, words, matching.columns, gap, mask)
    decoder = first.decoder(model, labelling)
    unit_codes = codes([None, *decoder.language.words[1:]]) if words else np.arange(len(model.states.units))
    scales = local_scales(model.gmms, bool(matching.local_scaling))
    warping = Warping(scales, float(matching.stay_cost), float(matching.skip_cost), model.has_posteriors)
    silence = _pause_distances(frames, selection.bank, warping)
    garbage = _garbage_distances(frames, selection.bank, warping, first, model.states.count)
    relief = np.maximum(silence - garbage, 0)
    word = np.float32(first.word_cost + second.extra_word_cost)
    pause = np.float32(first.silence_cost + second.extra_silence_cost)
    scale = max(1.0, model.acoustic_scale(second.template_weight))
    beam = np.float32(2 * first.beam * scale)  # a template can dip and recover
    limits = Limits(beam, 2 * first.most_tokens, word, pause, first.limits(model, labelling), np.float32(1))
    templates = _templates(selection, unit_codes, len(frames))
    costs = second.join_costs, second.template_weight / second.temperature
    task = SearchTask(decoder.graph, limits, templates, warping, *costs, frames, silence - relief, relief)
    return _hypothesis(task, *one_pass(task, decoder.language.start))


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


def _garbage_distances(
    frames: np.ndarray, bank: Bank, warping: Warping, first: FirstPass, states: int
) -> np.ndarray:
    """Templates rank no states, so garbage stands as high among their frames as it would among the states."""
    if first.garbage == "off" or not len(bank.labels):
        return np.full(len(frames), np.inf, np.float32)
    some = slice(None, None, 1 + len(bank.labels) // _RANKED)
    distances = _distances(frames, bank.frames[some], bank.labels[some], warping)
    return -nth_best(-distances, 1 + first.garbage_rank * distances.shape[1] // states)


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


def _hypothesis(task: SearchTask, links: np.ndarray, total: float) -> LatticePath:
    """The path as a lattice with no branches. A word that the audio cuts short is left out."""
    times = np.append(links["time"], len(task.frames)).astype(np.int32)
    costs = np.diff(links["cost"], append=total)
    unit = task.graph.lexical.unit[links["arc"]]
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
    chain = task.templates.table[links["template"][:count]]
    return LatticePath(lattice, costs[:count], np.arange(count), chain=chain)
