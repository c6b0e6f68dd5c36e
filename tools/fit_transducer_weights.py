"""Fit the numbers in lib/transducer/data/weights.npz on transducer stores of training speech. It needs PyTorch.

    python tools/fit_transducer_weights.py projection STORE...     # then build the stores again
    python tools/fit_transducer_weights.py votes confidence templates STORE...

Each stored utterance is recognised with parts of its own store that lack its recording or its speaker, with a few
utterances, and with another corpus's store. So one rule serves a store of any size, and speech unlike it.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from soundalike.cluster.holder import LocalShards
from soundalike.engine import Options
from soundalike.jobs.steps.learning import engine_without
from soundalike.storage.shards import read_stored
from soundalike.storage.steps import StoredSteps
from soundalike.storage.store import Store, read_store, resolve
from soundalike.transducer import templates, weights
from soundalike.transducer.calibration import tallies_along
from soundalike.transducer.engine import TransducerEngine
from soundalike.transducer.evidence import HOPEFUL
from soundalike.transducer.frames import unpacked
from soundalike.transducer.methods import Settings, settings_for
from soundalike.transducer.votes import ForcedSteps
from soundalike.transducer.weights import Perceptron
from soundalike.transducer.words import confidence_features

WIDTH, WHITENING = 160, 0.25  # of the keys; the power of each component's variance that it is divided by
FOLDS = 6
SMALL = (1, 5, 20, 80, 300)  # utterances in a small store
BATCH = 8  # utterances


class Corpus(NamedTuple):
    store: Store
    shards: LocalShards
    utterances: list[StoredSteps]

    @classmethod
    def open(cls, location: str) -> "Corpus":
        store = read_store(resolve(location))
        stored = [one for shard in store.manifest.shards for one in read_stored(store, shard)]
        return cls(store, LocalShards(store), stored)


class Trial(NamedTuple):
    """Utterances of one corpus, and an engine that sees a part of some store."""

    name: str
    corpus: Corpus
    queries: list[StoredSteps]
    engine: TransducerEngine
    settings: Settings

    def batches(self) -> Iterator[list[StoredSteps]]:
        return (self.queries[n : n + BATCH] for n in range(0, len(self.queries), BATCH))


def trials(corpora: Sequence[Corpus], share: float = 1.0) -> Iterator[Trial]:
    """``share`` thins the queries."""
    random = np.random.default_rng(0)

    def trial(
        name: str,
        corpus: Corpus,
        queries: Sequence[StoredSteps],
        part: float,
        source: Corpus,
        seen: Sequence[StoredSteps],
    ) -> Trial:
        hidden = {one.segment.checksum for one in source.utterances} - {one.segment.checksum for one in seen}
        probes = min(4096, round(Settings().exemplars.probes * len(source.utterances) / len(seen)))
        chosen = [one for one in queries if random.random() < share * part]
        engine = engine_without(source.store, source.shards, hidden)
        return Trial(name, corpus, chosen, engine, settings_for("best", {"probes": probes}))

    def some(utterances: Sequence[StoredSteps], count: int) -> list[StoredSteps]:
        return [utterances[n] for n in random.permutation(len(utterances))[:count]]

    for corpus in corpora:
        own = corpus.utterances
        speakers = sorted({one.segment.utterance.speaker or "" for one in own})
        by_speaker = [speakers.index(one.segment.utterance.speaker or "") % FOLDS for one in own]
        # Neighbours in a corpus's order share words, so they are left out together.
        by_run = [n // max(len(own) // (8 * FOLDS), 1) % FOLDS for n in range(len(own))]
        splits = (
            {"runs": (by_run, 1.0)}
            if len(speakers) < 20
            else {"speakers": (by_speaker, 1.0), "runs": (by_run, 0.2)}
        )
        for name, (folds, part) in splits.items():
            for fold in range(FOLDS):
                queries, rest = (
                    [one for one, its in zip(own, folds, strict=True) if (its == fold) == side]
                    for side in (True, False)
                )
                yield trial(name, corpus, queries, part, corpus, rest)
                if part == 1:
                    count = SMALL[fold % len(SMALL)]
                    yield trial("small", corpus, queries, 0.4, corpus, some(rest, count))
        yield trial("itself", corpus, own, 0.03, corpus, own)
        yield trial("itself", corpus, few := some(own, 12), 1 / share, corpus, few)
        for other in (other for other in corpora if other is not corpus):
            yield trial("unlike", corpus, own, 0.08, other, other.utterances)
            yield trial("unlike", corpus, own, 0.02, other, some(other.utterances, 20))


def fit(
    features: np.ndarray,
    cost: Callable[[torch.Tensor], torch.Tensor],
    units: int,
    decay: float,
    bias: float = 0.0,
) -> Perceptron:
    """The perceptron whose log odds minimise ``cost``, a sum in nats, under a Gaussian prior on its weights."""
    torch.manual_seed(0)
    flat = features.reshape(-1, features.shape[-1])
    mean, spread = flat.mean(axis=0), flat.std(axis=0) + 1e-3
    inputs, width = torch.tensor((features - mean) / spread, dtype=torch.float32), len(mean)
    start = torch.zeros(width), 0.2 * torch.randn(width, units), torch.zeros(units), 0.2 * torch.randn(units)
    direct, hidden, biases, output, last = (one.requires_grad_() for one in (*start, torch.tensor(bias)))
    optimiser = torch.optim.LBFGS(
        [direct, hidden, biases, output, last], max_iter=250, line_search_fn="strong_wolfe"
    )

    def objective() -> torch.Tensor:
        optimiser.zero_grad()
        log_odds = inputs @ direct + torch.tanh(inputs @ hidden + biases) @ output + last
        prior = decay * (0.1 * direct.square().sum() + hidden.square().sum() + output.square().sum())
        (total := (cost(log_odds) + prior) / len(inputs) * 100).backward()
        return total

    optimiser.step(objective)
    first, second, third, fourth, fifth = (
        one.detach().numpy() for one in (direct, hidden, biases, output, last)
    )
    first, second = first / spread, second / spread[:, None]
    return Perceptron(first, second, third - mean @ second, np.append(fourth, fifth - mean @ first))


def logistic(
    right: np.ndarray, importance: np.ndarray | float = 1.0
) -> Callable[[torch.Tensor], torch.Tensor]:
    signs, scale = torch.tensor(np.where(right, -1, 1)), torch.tensor(importance)
    return lambda log_odds: (scale * torch.nn.functional.softplus(signs * log_odds)).sum()


def fit_projection(corpora: Sequence[Corpus]) -> dict[str, Sequence[np.ndarray]]:
    """Principal components, partly whitened. Each corpus counts alike."""
    frames = [np.concatenate([one.frames for one in corpus.utterances]) for corpus in corpora]
    sample = np.concatenate([unpacked(own[:: max(len(own) // 15_000, 1)]) for own in frames])
    variances, vectors = (part[..., ::-1][..., :WIDTH] for part in np.linalg.eigh(np.cov(sample.T)))
    return {"projection": (sample.mean(axis=0), (vectors / variances**WHITENING).astype(np.float16))}


def forced_steps(trial: Trial) -> Iterator[ForcedSteps]:
    network, store = trial.engine.model.load(), trial.engine.evidence(trial.settings)
    assert store
    for batch in trial.batches():
        for piece, one in zip(store.retrieve([one.frames for one in batch]), batch, strict=True):
            yield tallies_along(network, store, piece, one.steps)


def fit_gate(steps: ForcedSteps) -> Perceptron:
    """Nine in ten of the steps at which the model and the votes are both sure and right are passed over."""
    easy = (steps.model > 0.98) & steps.right[:, 0]
    kept = ~easy | (np.random.default_rng(0).random(len(easy)) < 0.1)
    present, right, model, importance = (
        torch.tensor(one[kept]) for one in (*steps[1:], np.where(easy, 10.0, 1.0))
    )

    def cost(log_odds: torch.Tensor) -> torch.Tensor:
        masses = log_odds.clamp(max=12).exp() * present
        return -(
            importance * ((model + 1e-9 + (masses * right).sum(dim=1)) / (1 + masses.sum(dim=1))).log()
        ).sum()

    return fit(steps.features[kept], cost, units=12, decay=5.0, bias=-5.0)


def fit_votes(corpora: Sequence[Corpus]) -> dict[str, Sequence[np.ndarray]]:
    found = [steps for trial in trials(corpora) for steps in forced_steps(trial)]
    return {"votes": fit_gate(ForcedSteps(*map(np.concatenate, zip(*found, strict=True))))}


def fit_confidence(corpora: Sequence[Corpus]) -> dict[str, Sequence[np.ndarray]]:
    """Half of the words are recognised with a store, and half with none."""
    features, right = [], []
    for trial in trials(corpora, 0.2):
        spoken, options = trial.corpus.store.orthography.words, Options(settings=trial.settings)
        for n, batch in enumerate(trial.batches()):
            engine = trial.engine if n % 2 else TransducerEngine(trial.engine.model)
            for one, words in zip(
                batch, engine.first_pass([one.frames for one in batch], options).words, strict=True
            ):
                said = [(place, word) for place, own in enumerate(words) for word in spoken(own.written)]
                edits = Levenshtein.editops([word for _, word in said], one.segment.words)
                wrong = {said[edit.src_pos][0] for edit in edits if edit.tag != "insert"}
                features += list(confidence_features(words)) if words else []
                right += [place not in wrong for place in range(len(words))]
    return {"confidence": fit(np.array(features), logistic(np.array(right)), units=3, decay=3.0)}


def scored_candidates(
    trial: Trial, chosen: Callable[[templates.Candidate], bool]
) -> Iterator[tuple[np.ndarray, int]]:
    """The features of each, and how many errors it would mend. Only the ``chosen`` get the model's scores."""
    network, store = trial.engine.model.load(), trial.engine.evidence(trial.settings)
    assert store
    spoken, corrections = trial.corpus.store.orthography.words, store.model.corrections
    for batch in trial.batches():
        first = trial.engine.first_pass([one.frames for one in batch], Options(settings=trial.settings))
        for one, path, (words, found) in zip(
            batch, first.paths, store.template_candidates(first.retrieved, first.words), strict=True
        ):
            said = [spoken(word.written) for word in words]
            errors = Levenshtein.distance([word for own in said for word in own], one.segment.words)
            for is_chosen, group in groupby(sorted(found, key=chosen), chosen):
                rivals = list(group)
                if is_chosen:
                    rivals = templates.with_model_scores(
                        network, unpacked(one.frames), path, words, rivals, corrections
                    )
                for rival in rivals:
                    changed = [
                        *said[: rival.low],
                        spoken(corrections.written(rival.text)),
                        *said[rival.high :],
                    ]
                    yield (
                        rival.features,
                        errors - Levenshtein.distance([w for own in changed for w in own], one.segment.words),
                    )


def fit_rule(rows: Sequence[tuple[np.ndarray, int]], units: int) -> Perceptron:
    """Its odds are those of errors mended to errors made. An edit that changes no count is a little against."""
    features, gains = map(np.array, zip(*rows, strict=True))
    return fit(
        features, logistic(gains > 0, np.where(gains, np.abs(gains), 0.3)), units, decay=3.0, bias=-3.0
    )


def fit_templates(corpora: Sequence[Corpus]) -> dict[str, Sequence[np.ndarray]]:
    shortlist = fit_rule(
        [row for trial in trials(corpora, 0.15) for row in scored_candidates(trial, lambda _: False)], 4
    )
    width = len(shortlist.direct)
    rows = [
        row
        for trial in trials(corpora)
        for row in scored_candidates(trial, lambda one: bool(shortlist.log_odds(one.features) > HOPEFUL))
        if len(row[0]) > width
    ]
    return {"shortlist": shortlist, "templates": fit_rule(rows, 6)}


def save(fitted: dict[str, Sequence[np.ndarray]]) -> None:
    with weights.FILE.open("rb") as file:
        arrays = dict(np.load(file))
    for name, own in fitted.items():
        arrays |= {
            f"{name}.{n}": array.astype(np.float32) if array.itemsize > 4 else array
            for n, array in enumerate(own)
        }
    np.savez(str(weights.FILE), **arrays)
    weights.shipped.cache_clear()


STAGES = {
    "projection": fit_projection,
    "votes": fit_votes,
    "confidence": fit_confidence,
    "templates": fit_templates,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", metavar="STAGE or STORE")
    names = parser.parse_args().names
    opened = [Corpus.open(name) for name in names if name not in STAGES]
    for stage in (name for name in names if name in STAGES):
        save(STAGES[stage](opened))
