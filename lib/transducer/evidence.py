"""A store as the transducer uses it: what is loaded once, and what it has to say about each piece of speech."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.arrays import offsets_of
from soundalike.engine import Parts, taught_text
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.exemplars import CENTROIDS, Hiding, Shards
from soundalike.retrieval.usage import fit_truecaser
from soundalike.settings import choice, setting
from soundalike.sparse.lasso import minimise
from soundalike.text.truecasing import Truecaser
from soundalike.transducer import templates
from soundalike.transducer.corrections import Corrections
from soundalike.transducer.exemplars import (
    Neighbours,
    fetch_frames,
    fetch_templates,
    find_neighbours,
    text_code,
)
from soundalike.transducer.frames import unpacked
from soundalike.transducer.network import Network
from soundalike.transducer.search import Emission
from soundalike.transducer.votes import Labels, VoteScorer, VoteSettings, familiarity
from soundalike.transducer.weights import Perceptron, Projection, shipped
from soundalike.transducer.words import PathWord

# A store's parts.
PROJECTION = "projection"
CORRECTIONS = "corrections"
MUTED = "muted"
SOUND_ALIKES = "sound_alikes"
CALIBRATION = "calibration"
HOPEFUL = -3.0  # log odds by the first rule, from which the model is asked about a template
# A segment that is so much less familiar than the store's own speech has this bias of the votes, at most.
_FAMILIAR, _UNFAMILIAR_BIAS = 0.08, -1.5
_PENALTY = 0.1  # of the sparse code


@dataclass(frozen=True)
class ExemplarSettings:
    neighbours: int = setting(32, "Stored frames that are fetched for each frame", 1, 256)
    probes: int = setting(24, "Inverted lists in which they are looked for", 1, 4096)
    voting: VoteSettings = VoteSettings()
    templates: str = choice(("on", "off"), "Whether whole stored words may replace recognised ones")
    learnt_words: str = choice(
        ("on", "off"), "Whether words that the model gets wrong in the store are favoured"
    )


class Calibration(NamedTuple):
    """What leaving one recording out showed of the store's votes."""

    bias: float = 0.0  # added to the log of their mass
    familiarity: float = 0.0  # of that speech
    frames: int = 0  # that the store had

    def bias_at(self, familiarity: float) -> float:
        """Speech that is less like the store than its own gets less trust."""
        known = familiarity - self.familiarity
        return float(np.interp(known, (-_FAMILIAR, 0), (min(self.bias, _UNFAMILIAR_BIAS), self.bias)))


class Retrieved(NamedTuple):
    """One piece of speech, and its neighbours in the store."""

    frames: np.ndarray  # packed
    keys: np.ndarray
    neighbours: Neighbours


class StoreModel:
    """The store's parts, each loaded when it is first needed. Safe to share between threads."""

    def __init__(self, parts: Parts) -> None:
        self.parts, self._truecaser = parts, list[Truecaser]()

    @cached_property
    def projection(self) -> Projection:
        return Projection(**self.parts.arrays(PROJECTION))

    @cached_property
    def centroids(self) -> Centroids:
        return Centroids.from_arrays(self.parts.arrays(CENTROIDS))

    @cached_property
    def corrections(self) -> Corrections:
        counts = pa.ipc.open_file(pa.py_buffer(self.parts.data(CORRECTIONS))).read_all()
        return Corrections(counts, self.parts.orthography.english, self.json(MUTED, []))

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(*self.json(CALIBRATION, []))

    @cached_property
    def taught(self) -> tuple[tuple[str, str], ...]:
        """Phrases to favour, as `Options` has them."""
        return (*((text, text) for text in taught_text(self.parts)), *map(tuple, self.json(SOUND_ALIKES, [])))

    def json(self, part: str, default: list) -> list:
        return json.loads(bytes(self.parts.data(part))) if self.parts.has(part) else default

    def truecaser(self, shards: Shards) -> Truecaser:
        if not self._truecaser:
            self._truecaser.append(fit_truecaser(shards, self.parts.orthography, taught_text(self.parts)))
        return self._truecaser[0]


class StoreEvidence(NamedTuple):
    """A store with its shards, under one run's settings. The ``mask`` hides some of its utterances."""

    model: StoreModel
    shards: Shards
    settings: ExemplarSettings
    mask: Hiding | None = None

    def retrieve(self, pieces: Sequence[np.ndarray]) -> list[Retrieved]:
        """The neighbours of all these packed frames are fetched at once."""
        keys, settings = list(map(self.model.projection.keys, pieces)), self.settings
        query = np.concatenate(keys), settings.neighbours, settings.probes, self.mask
        found, edges = find_neighbours(self.shards, self.model.centroids, *query), offsets_of(map(len, keys))
        if muted := self.model.corrections.muted:
            found.cosine[np.isin(found.text, list(map(text_code, muted)))] = -1
        return [Retrieved(pieces[n], keys[n], found.take(slice(*edges[n : n + 2]))) for n in range(len(keys))]

    def vote_scorer(self, network: Network, piece: Retrieved) -> VoteScorer:
        voting, near = self.settings.voting, piece.neighbours
        weights = (near.cosine - 1) / np.float32(voting.temperature)
        if voting.weighting == "sparse":
            weights = self._sparse_log_weights(piece) + np.logaddexp.reduce(weights, axis=1, keepdims=True)
        bias = self.model.calibration.bias_at(familiarity(near)) + np.log(voting.vote_weight)
        labels = Labels.of(network.vocabulary)
        return VoteScorer(labels, near, weights, voting.costs, Perceptron(*shipped("votes")), bias)

    def template_candidates(
        self, pieces: Sequence[Retrieved], words: Sequence[Sequence[PathWord]]
    ) -> list[tuple[list[PathWord], list[templates.Candidate]]]:
        """For each piece, its words with their citations, and the stored words that might replace them."""
        corrections, found = self.model.corrections, []
        pointed = [
            templates.pointers(own, one.neighbours, corrections)
            for one, own in zip(pieces, words, strict=True)
        ]
        stored = fetch_templates(
            self.shards, (n for own in pointed for at in own for one in at.values() for n in one.words)
        )
        keys = {first: self.model.projection.keys(one.frames) for first, one in stored.items()}
        for piece, own, pointers in zip(pieces, words, pointed, strict=True):
            own = templates.cited(own, pointers, matcher := templates.Matcher(piece.keys, stored, keys))
            rivals = templates.candidates(own, pointers, matcher, corrections, piece.neighbours)
            found.append((own, list(rivals) if self.settings.templates == "on" else []))
        return found

    def with_templates(
        self,
        network: Network,
        pieces: Sequence[Retrieved],
        paths: Sequence[Sequence[Emission]],
        words: Sequence[Sequence[PathWord]],
    ) -> list[list[PathWord]]:
        corrections, found = self.model.corrections, []
        for piece, path, (own, rivals) in zip(
            pieces, paths, self.template_candidates(pieces, words), strict=True
        ):
            hopeful = [
                one
                for one, odds in zip(rivals, _log_odds("shortlist", rivals), strict=True)
                if odds > HOPEFUL
            ]
            hopeful = templates.with_model_scores(
                network, unpacked(piece.frames), path, own, hopeful, corrections
            )
            found.append(templates.decided(own, hopeful, _log_odds("templates", hopeful), corrections))
        return found

    def _sparse_log_weights(self, piece: Retrieved) -> np.ndarray:
        """Each neighbour's share of a non-negative sparse code of the frame (Gemmeke et al. 2009)."""
        ids, places = np.unique(piece.neighbours.ids.clip(0), return_inverse=True)
        atoms = self.model.projection.keys(fetch_frames(self.shards, ids))
        codes = np.zeros(piece.neighbours.ids.shape)
        for key, rows, code in zip(piece.keys, places.reshape(codes.shape), codes, strict=True):
            minimise(atoms[rows], (atoms[rows] @ key).astype(np.float64), code, _PENALTY, False, len(rows))
        codes += 1e-3
        return np.log(codes / codes.sum(axis=1, keepdims=True)).astype(np.float32)


def _log_odds(rule: str, candidates: Sequence[templates.Candidate]) -> np.ndarray:
    if not candidates:
        return np.empty(0)
    return Perceptron(*shipped(rule)).log_odds(np.array([one.features for one in candidates]))
