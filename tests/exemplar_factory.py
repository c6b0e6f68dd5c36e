"""Random exemplars, held whole or split, with no store behind them."""

from itertools import pairwise

import numpy as np

from soundalike.retrieval import index
from soundalike.retrieval.exemplars import Exemplars, Shards

UTTERANCE = 100  # frames


class Split(Shards):
    def __init__(self, holders):
        self.holders = holders
        self.first_ids = np.array([holders[0].first_id, *(one.first_id + len(one.labels) for one in holders)])

    def ask(self, function, requests):
        return [function(self.holders[n], *arguments) for n, arguments in requests.items()]


def split_frames(frames, description, cuts):
    """(shards, quantiser). Each holder joins two shards; utterance n is by speaker n % 3."""
    quantiser, holders = index.train_quantiser(description, frames), []
    for start, stop in pairwise([0, *cuts, len(frames)]):
        own = frames[start:stop]
        joined = index.join_indexes([index.fill_index(quantiser, half) for half in np.array_split(own, 2)])
        speakers = {"speaker": [str(n % 3) for n in range(start // UTTERANCE, stop // UTTERANCE)]}
        labels, first = np.arange(start, stop, dtype=np.int32) % 7, np.arange(0, len(own) + 1, UTTERANCE)
        holders.append(Exemplars(start, own, labels, first, speakers, None, None, [], joined, None))
    return Split(holders), index.load_index(quantiser)
