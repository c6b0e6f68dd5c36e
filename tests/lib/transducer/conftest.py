"""A transducer of a dozen tokens whose scores are looked up in random tables."""

import numpy as np
import pytest
from scipy.special import log_softmax
from tokenizers import Tokenizer, models, pre_tokenizers

from soundalike.transducer.network import DURATIONS, Prediction
from soundalike.transducer.tokens import Vocabulary

PIECES = ["<unk>", "▁a", "▁A", "▁b", "▁ab", "a", "b", "c", "."]


class TableNetwork:
    """A prediction depends on the last token alone."""

    def __init__(self, vocabulary, seed):
        self.vocabulary, self.width = vocabulary, vocabulary.blank + 1 + DURATIONS
        self.table = np.random.default_rng(seed).normal(size=(vocabulary.blank + 1, self.width)).astype("f")
        (self.start,) = self.predict([None], [vocabulary.blank])

    def predict(self, states, tokens):
        return [Prediction(self.table[token], None) for token in tokens]

    def joint(self, sums):
        return log_softmax(sums[:, :-DURATIONS], axis=1), log_softmax(sums[:, -DURATIONS:], axis=1)


@pytest.fixture(scope="session")
def vocabulary(tmp_path_factory):
    tokenizer = Tokenizer(models.Unigram([(piece, -1.0) for piece in PIECES], 0))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    tokenizer.save(path := str(tmp_path_factory.mktemp("tokens") / "tokenizer.json"))
    return Vocabulary(path, len(PIECES))


@pytest.fixture(params=range(8))
def network(vocabulary, request):
    return TableNetwork(vocabulary, request.param)
