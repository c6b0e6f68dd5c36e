"""A loaded transducer: its encoder, its predictor, its joint network and its tokens."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from soundalike.models.runtime import open_graph
from soundalike.transducer.encoder import Encoder
from soundalike.transducer.tokens import Vocabulary

DURATIONS = 5  # a step moves on by 0 to 4 frames


class Prediction(NamedTuple):
    """The predictor after some tokens."""

    output: np.ndarray  # float32 [width], which the joint network adds to a frame
    state: np.ndarray


class Network:
    """No call changes it, so threads may share one. No row of a batch affects another's result."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._folder, self._threads = folder, threads
        self._config = json.loads((folder / "config.json").read_text())
        self.vocabulary = Vocabulary(folder / "tokenizer.json", self._config["blank_token_id"])
        self._predictor = open_graph(folder / "predictor.onnx", 1)
        self._joint = open_graph(folder / "joint.onnx", 1)
        self._embedding = np.load(folder / "embedding.npy", mmap_mode="r").view(np.ndarray)
        zeros = np.zeros(2 * self._config["num_decoder_layers"] * self._embedding.shape[1], np.float32)
        (self.start,) = self.predict([zeros], [self.vocabulary.blank])

    @cached_property
    def encoder(self) -> Encoder:
        """It is most of the weights, and frames that were kept need none of them."""
        return Encoder(self._folder, self._config["encoder_config"]["num_mel_bins"], self._threads)

    def predict(self, states: Sequence[np.ndarray], tokens: Sequence[int]) -> list[Prediction]:
        """Move each state on by its token."""
        inputs = {"embedding": self._embedding[list(tokens)], "state": np.array(states)}
        return list(map(Prediction, *self._predictor.run(None, inputs)))

    def predict_along(
        self, starts: Sequence[Prediction], texts: Sequence[Sequence[int]]
    ) -> list[list[Prediction]]:
        """For each text, the prediction before each of its tokens and after the last."""
        found = [[start] for start in starts]
        for place in range(max(map(len, texts), default=0)):
            going = [n for n, text in enumerate(texts) if place < len(text)]
            moved = self.predict([found[n][-1].state for n in going], [texts[n][place] for n in going])
            for n, prediction in zip(going, moved, strict=True):
                found[n].append(prediction)
        return found

    def joint(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows that are a frame plus a prediction, the log probabilities of the tokens and of the durations."""
        tokens, durations = self._joint.run(None, {"sum": sums})
        return tokens, durations
