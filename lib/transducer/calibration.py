"""What stored speech shows of a store when its own recordings are left out."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from soundalike.engine import Options
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.text.orthography import Orthography
from soundalike.transducer.engine import TransducerEngine
from soundalike.transducer.evidence import Calibration, Retrieved, StoreEvidence
from soundalike.transducer.frames import unpacked
from soundalike.transducer.methods import Settings
from soundalike.transducer.network import Network
from soundalike.transducer.votes import ForcedSteps, Labels, familiarity, forced_steps, path_probabilities
from soundalike.transducer.weights import Perceptron, shipped

_BIASES = np.arange(-3, 3.01, 0.25)
_SPREAD = 0.35  # of the prior on the bias; it is narrow, since the steps of one word are not independent
_FEWEST_WORDS = 100  # by which error rates are worth telling


def tallies_along(network: Network, store: StoreEvidence, piece: Retrieved, steps: pa.Table) -> ForcedSteps:
    """The votes at each step of a stored path."""
    at, tokens = (steps[name].to_numpy().astype(np.int64) for name in ("frame", "token"))
    chances = path_probabilities(network, unpacked(piece.frames), at, tokens)
    scorer, labels = store.vote_scorer(network, piece), Labels.of(network.vocabulary)
    return forced_steps(scorer, labels, at.tolist(), tokens.tolist(), chances)


def calibrate(
    engine: TransducerEngine, frames: Sequence[np.ndarray], steps: Sequence[pa.Table]
) -> Calibration:
    """The bias of the votes that makes these stored paths likeliest. The engine's store does not see them."""
    network, store = engine.model.load(), engine.evidence(Settings())
    assert store
    pieces = store.retrieve(frames)
    found = (tallies_along(network, store, *pair) for pair in zip(pieces, steps, strict=True))
    forced = ForcedSteps(*map(np.concatenate, zip(*found, strict=True)))
    masses = Perceptron(*shipped("votes")).log_odds(forced.features)
    costs = [forced.cost(masses + bias) + (bias / _SPREAD) ** 2 / 2 for bias in _BIASES]
    usual = np.quantile([familiarity(piece.neighbours) for piece in pieces], 0.25)
    return Calibration(float(_BIASES[np.argmin(costs)]), round(float(usual), 3))


def error_rates(
    engine: TransducerEngine,
    frames: Sequence[np.ndarray],
    texts: Sequence[Sequence[str]],
    orthography: Orthography,
) -> dict[str, float]:
    """The word error rates of the engine with its store, and of the pretrained model alone."""
    if sum(map(len, texts)) < _FEWEST_WORDS:
        return {}
    rates = {}
    for name, own in ("best", engine), ("pretrained", TransducerEngine(engine.model)):
        heard = (
            orthography.words(" ".join(word.written for word in words))
            for words in own.decode(frames, Options())
        )
        rates[name] = round(sum(map(count_errors, texts, heard), ErrorCounts()).wer, 4)
    return rates
