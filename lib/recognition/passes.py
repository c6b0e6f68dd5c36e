"""Recognise one piece of input: run the method's passes, then read off words, confidence and sources."""

import numpy as np

from soundalike.arrays import ranges
from soundalike.decode.lattice import Lattice, arc_posteriors
from soundalike.decode.network import NONE
from soundalike.recognition import confidence, disputes
from soundalike.recognition.decoders import decoder_of, language_of
from soundalike.recognition.first_pass import first_pass, loudness
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.isolated import isolated_word
from soundalike.recognition.reading import Heard, Reading
from soundalike.recognition.scorers import SCORERS, weights_of
from soundalike.recognition.second_pass import second_pass
from soundalike.recognition.settings import Settings
from soundalike.recognition.templates_alone import templates_alone
from soundalike.search.sources import Support, find_sources
from soundalike.templates import table
from soundalike.templates.chains import follows

_SOURCES = 3  # cited for each word
_POSTERIOR_SCALE = 0.7
_NO_SUPPORT = Support(np.empty(0, int), np.empty(0, int), np.empty(0))


def read(hearing: Hearing, settings: Settings) -> Reading:
    if settings.dtw_weight or settings.code_weight:
        return isolated_word(hearing, settings)
    if settings.one_pass:
        return templates_alone(hearing, settings)
    return second_pass(hearing, settings) if settings.templates else first_pass(hearing, settings)


def acoustic_weight(settings: Settings) -> float:
    """The weight of all that listens, in the last pass."""
    first = sum(weights_of(settings).values())
    if settings.one_pass:
        return settings.template_weight
    if settings.templates:
        return settings.first_pass_weight * first + settings.template_weight + settings.average_weight
    return first


def recognise(hearing: Hearing, settings: Settings, cite: bool = True) -> list[Heard]:
    reading = hearing.step(read, settings)
    lattice, names = reading.lattice, language_of(hearing.model, settings).words
    spans = lattice.word_spans(reading.path)
    posteriors = arc_posteriors(
        lattice, reading.costs, _POSTERIOR_SCALE / loudness(hearing, acoustic_weight(settings))
    )
    shares = confidence.rivals(lattice, posteriors, spans)
    evidence = confidence.evidence(lattice, spans, shares, sum(weights_of(settings).values()) or 1.0)
    chances = confidence.probabilities(evidence, settings.confidence)
    chains = [_templates_of(reading, span) for span in spans]
    support = _NO_SUPPORT
    if cite:
        support = _voters(hearing, settings, lattice, spans) if reading.chain is None else _links(chains)
    sources = find_sources(
        hearing.recogniser.shards, support, len(spans), _SOURCES, hearing.model.front_end.frame_seconds
    )
    heard, jumps = [], _jumps(reading)
    for i, (span, chain) in enumerate(zip(spans, chains, strict=True)):
        word, ranked = lattice.word[span[-1]], sorted(shares[i].items(), key=lambda item: -item[1])
        rivals = tuple((names[other], min(share, 1.0)) for other, share in ranked[:5] if other != word)
        start = int(lattice.time[lattice.source[span[0]]])
        changes = tuple(lattice.time[lattice.source[span[np.isin(span, jumps)]]].tolist())
        end, genders = int(lattice.time[lattice.target[span[-1]]]), tuple(chain[:, table.TRAITS].tolist())
        heard.append(
            Heard(
                names[word],
                start,
                end,
                float(chances[i]),
                evidence[i],
                rivals,
                tuple(sources[i]),
                changes,
                genders,
            )
        )
    if settings.letters == "off" or hearing.letters is None or settings.grammar.text:
        return heard
    return disputes.settled(
        heard, disputes.disputes(heard, hearing.letters, hearing.model.language), settings.arbiter
    )


def _jumps(reading: Reading) -> np.ndarray:
    """The arcs whose template was not recorded right after the one that it follows."""
    if reading.chain is None:
        return reading.path[:0]
    before, after = reading.chain[:-1], reading.chain[1:]
    return reading.path[1:][(before[:, table.START] != NONE) & ~follows(before, after)]


def _templates_of(reading: Reading, span: np.ndarray) -> np.ndarray:
    if reading.chain is None:
        return np.empty((0, table.TRAITS + 1), np.int64)
    return reading.chain[np.searchsorted(reading.path, span)]


def _links(chains: list[np.ndarray]) -> Support:
    """The frames of the templates that each word's chain is made of."""
    found = [_NO_SUPPORT]
    for place, chain in enumerate(chains):
        starts, ends = chain[chain[:, table.START] != NONE][:, [table.START, table.END]].T
        ids = ranges(starts, ends - starts)
        found.append(Support(np.full(len(ids), place), ids, np.ones(len(ids))))
    return Support(*map(np.concatenate, zip(*found, strict=True)))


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
            won = (decoder_of(hearing.model, settings).states.unit_of[votes.labels] == unit) & (
                votes.weights > 0
            )
            found.append(Support(word[won.nonzero()[0], 0], votes.ids[won], weight * votes.weights[won]))
    return Support(*map(np.concatenate, zip(*found, strict=True)))
