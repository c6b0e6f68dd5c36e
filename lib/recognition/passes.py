"""Recognise one piece of input: scores, then the first pass, then the best path's words and sources."""

from typing import NamedTuple

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.decode.first_pass import SearchSettings
from soundalike.decode.lattice import Lattice, arc_posteriors, best_path
from soundalike.decode.network import NONE
from soundalike.recognition import confidence
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.methods import usual_weight
from soundalike.recognition.scorers import SCORERS, mixed_scores, weights_of
from soundalike.recognition.settings import Settings
from soundalike.search.sources import Source, Support, find_sources

_SOURCES = 3  # cited for each word
_POSTERIOR_SCALE = 0.7


class Heard(NamedTuple):
    """One recognised word. Its times are in frames, until `in_seconds`."""

    word: str
    start: float
    end: float
    confidence: float
    evidence: np.ndarray  # what the confidence was worked out from
    rivals: tuple[tuple[str, float], ...]
    sources: tuple[Source, ...] = ()

    def in_seconds(self, origin: float, frame_seconds: float) -> "Heard":
        start, end = (round(origin + frame * frame_seconds, 3) for frame in (self.start, self.end))
        return self._replace(start=start, end=end)


def loudness(hearing: Hearing, settings: Settings) -> float:
    """How much larger a path's costs run than under the usual weights. Beams grow with it."""
    acoustic = sum(weights_of(settings).values()) / usual_weight(hearing.model.front_end.frame_seconds)
    return (1 + acoustic) / 2


def first_pass(hearing: Hearing, settings: Settings) -> Lattice:
    scale = max(1.0, loudness(hearing, settings))
    search = SearchSettings(
        settings.beam * scale,
        settings.most_tokens,
        settings.lattice_beam * scale,
        settings.word_cost,
        settings.silence_cost,
    )
    return hearing.model.decoder.decode(mixed_scores(hearing, settings), search)


def first_pass_costs(lattice: Lattice, settings: Settings) -> np.ndarray:
    fixed = settings.word_cost * (lattice.word != NONE) + settings.silence_cost * (lattice.unit == SILENCE)
    return lattice.acoustic + lattice.language + fixed


def recognise(hearing: Hearing, settings: Settings, cite: bool = True) -> list[Heard]:
    lattice = hearing.step(first_pass, settings)
    costs = first_pass_costs(lattice, settings)
    spans = lattice.word_spans(best_path(lattice, costs))
    posteriors = arc_posteriors(lattice, costs, _POSTERIOR_SCALE / loudness(hearing, settings))
    shares = confidence.rivals(lattice, posteriors, spans)
    evidence = confidence.evidence(lattice, spans, shares, sum(weights_of(settings).values()))
    chances = confidence.probabilities(evidence, settings.confidence)
    support = _voters(hearing, settings, lattice, spans) if cite else _NO_SUPPORT
    seconds, names = hearing.model.front_end.frame_seconds, hearing.model.language.words
    sources = find_sources(hearing.recogniser.shards, support, len(spans), _SOURCES, seconds)
    heard = []
    for i, span in enumerate(spans):
        word, ranked = lattice.word[span[-1]], sorted(shares[i].items(), key=lambda item: -item[1])
        rivals = tuple((names[other], min(share, 1.0)) for other, share in ranked[:5] if other != word)
        start, end = int(lattice.time[lattice.source[span[0]]]), int(lattice.time[lattice.target[span[-1]]])
        heard.append(
            Heard(names[word], start, end, float(chances[i]), evidence[i], rivals, tuple(sources[i]))
        )
    return heard


_NO_SUPPORT = Support(np.empty(0, int), np.empty(0, int), np.empty(0))


def _voters(hearing: Hearing, settings: Settings, lattice: Lattice, spans: list[np.ndarray]) -> Support:
    """The exemplars that voted for the phones that won."""
    word, unit = np.full((2, len(hearing.frames), 1), NONE)
    for place, span in enumerate(spans):
        for arc in span:
            frames = slice(lattice.time[lattice.source[arc]], lattice.time[lattice.target[arc]])
            word[frames], unit[frames] = place, lattice.unit[arc]
    found = [_NO_SUPPORT]
    for name, weight in weights_of(settings).items():
        if votes_of := SCORERS[name].votes:
            votes = votes_of(hearing, settings)
            won = (hearing.model.states.unit_of[votes.labels] == unit) & (votes.weights > 0)
            found.append(Support(word[won.nonzero()[0], 0], votes.ids[won], weight * votes.weights[won]))
    return Support(*map(np.concatenate, zip(*found, strict=True)))
