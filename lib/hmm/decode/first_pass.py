"""The first pass: from [frames, states] scores, a lexicon and a language model to a lattice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from soundalike.errors import InputError
from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.decode import beam
from soundalike.hmm.decode.durations import UNLIMITED, Durations
from soundalike.hmm.decode.graph import JUNCTION, NONE, build_graph
from soundalike.hmm.decode.graph_cache import Tables
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.decode.lookahead import build_lookahead
from soundalike.hmm.decode.prune import prune
from soundalike.hmm.language.automaton import END
from soundalike.hmm.language.model import LanguageModel
from soundalike.hmm.language.new_words import is_letter, position_of, unit_of


@dataclass(frozen=True)
class SearchSettings:
    """Costs and beams are in the language model's units: negative natural logarithms."""

    beam: float = 14.0  # wider is slower, and loses the best path less often
    most_tokens: int = 3000  # bounds the time spent on a frame where everything sounds alike
    lattice_beam: float = 6.0  # wider leaves more alternatives to the second pass
    word_cost: float = 0.0  # higher gives fewer insertions and more deletions
    silence_cost: float = 0.0
    durations: Durations = UNLIMITED
    exit_share: float = 1.0  # the share of the beam that phone exits have, on two frames in three
    widest: float = 0.0  # how far the beam may widen while it holds few tokens


class HmmDecoder:
    """A beam search over a lexical prefix tree, for scores from any source. Safe to share between threads."""

    def __init__(
        self,
        pronunciations: Mapping[str, Sequence[Sequence[str]]],
        language: LanguageModel,
        states: States,
        garbage: str = "off",
        tables: Tables | None = None,
    ) -> None:
        """``tables`` are an earlier result of `build_tables`. With them, ``pronunciations`` is not read."""
        self.language, self.states = language, states
        lexical, lookahead = tables or build_tables(pronunciations, language, states, garbage)
        self.graph = beam.SearchGraph(*map(_read_only, (lexical, language.automaton, lookahead)))

    def decode(self, scores: np.ndarray, settings: SearchSettings) -> Lattice:
        """``scores`` [frames, states] are log likelihoods, already weighted against the language model.

        A decoder that allows garbage needs the extra column that `with_garbage` adds.
        """
        buffers = self.search(scores, settings)
        nodes, links = buffers.counts[[beam.NODES, beam.LINKS]]
        return self._lattice(buffers.nodes[:nodes], buffers.links[:links], settings)

    def search(self, scores: np.ndarray, settings: SearchSettings) -> beam.Buffers:
        costs = np.ascontiguousarray(scores.max(axis=1, keepdims=True) - scores, np.float32)
        limits = beam.Limits(
            np.float32(settings.beam),
            int(settings.most_tokens),
            np.float32(settings.word_cost),
            np.float32(settings.silence_cost),
            settings.durations,
            np.float32(settings.exit_share),
            np.float32(settings.widest),
        )
        buffers, time = self._buffers(settings, len(costs)), 0
        while (time := beam.search(self.graph, limits, buffers, costs, time)) <= len(costs):
            buffers = buffers._replace(nodes=_doubled(buffers.nodes), links=_doubled(buffers.links))
        return buffers

    def _buffers(self, settings: SearchSettings, frames: int) -> beam.Buffers:
        lexical = self.graph.lexical
        capacity = 6 * settings.most_tokens + 4000
        slots = np.full(1 << (2 * capacity).bit_length(), NONE, beam.SLOT)
        room = 2 * capacity + min(frames * settings.most_tokens // 2, 1 << 23)  # untouched pages cost nothing
        nodes = np.empty(room, beam.NODE)
        nodes[0] = (lexical.start, self.language.start, 0, 0, 0)
        counts = np.zeros(5, np.int64)
        counts[beam.NODES] = 1
        width = 1 + lexical.states.shape[1]
        return beam.Buffers(
            tokens=np.empty(capacity, beam.TOKEN),
            paths=np.zeros((capacity, width), beam.PATH),
            held=np.zeros((capacity if len(settings.durations.least) else 0, width), np.int32),
            nodes=nodes,
            links=np.empty(room, beam.LINK),
            token_slots=slots,
            node_slots=slots.copy(),
            memo=np.full(1 << 16, NONE, beam.MEMO),
            bins=np.zeros(beam.BINS, np.int64),
            counts=counts,
        )

    def _lattice(self, nodes: np.ndarray, links: np.ndarray, settings: SearchSettings) -> Lattice:
        lexical = self.graph.lexical
        # If the audio stops in the middle of a word, the lattice ends at the last word boundary.
        between_words = np.flatnonzero(lexical.level[nodes["vertex"]] == JUNCTION)
        ends = between_words[nodes["time"][between_words] == nodes["time"][between_words[-1]]]
        if lexical.closes[nodes["vertex"][ends]].any():
            ends = ends[lexical.closes[nodes["vertex"][ends]]]
        closing = np.full(len(nodes), np.inf, np.float32)
        closing[ends] = [beam.word_step(self.graph.automaton, h, END)[0] for h in nodes["history"][ends]]
        if np.isinf(closing).all():
            closing[ends] = 0
        time, final, arcs = prune(nodes, links, closing, lexical.word, lexical.unit, settings.lattice_beam)
        word, unit = arcs["word"].copy(), lexical.unit[arcs["arc"]]
        return Lattice(
            time=time,
            final=final,
            source=arcs["source"].copy(),
            target=arcs["target"].copy(),
            unit=unit,
            states=lexical.states[arcs["arc"]],
            word=word,
            acoustic=arcs["cost"] - np.float32(settings.silence_cost) * (unit == SILENCE),
            language=arcs["language"] - np.float32(settings.word_cost) * (word != NONE),
        )


def _doubled(array: np.ndarray) -> np.ndarray:
    grown = np.empty(2 * len(array), array.dtype)
    grown.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return grown


def build_tables(
    pronunciations: Mapping[str, Sequence[Sequence[str]]],
    language: LanguageModel,
    states: States,
    garbage: str,
) -> Tables:
    ids = states.unit_ids
    entries = [
        ([ids[unit] for unit in units], index)
        for index, word in enumerate(language.words)
        for units in ([[unit_of(word)]] if is_letter(word) else pronunciations.get(word, ()))
    ]
    if not entries:
        raise InputError("no word of the language model has a pronunciation")
    lexical = build_graph(entries, states, garbage, np.array(list(map(position_of, language.words))))
    return lexical, build_lookahead(lexical, language.automaton)


def _read_only(table: Any) -> Any:
    """A named tuple with read-only views: numba compiles a kernel again for each mix of writable arrays."""
    views = [np.asarray(value).view() if isinstance(value, np.ndarray) else int(value) for value in table]
    for view in views:
        if isinstance(view, np.ndarray):
            view.flags.writeable = False
    return type(table)(*views)
