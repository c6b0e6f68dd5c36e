from functools import cache
from itertools import product

import numpy as np
import pytest

from soundalike.transducer.alignment import Lattice, force
from soundalike.transducer.network import DURATIONS
from soundalike.transducer.search import SearchSettings, Step, search
from soundalike.transducer.word_list import WordListScorer
from soundalike.transducer.words import path_words


def frames_for(network, count, seed=0):
    return 3 * np.random.default_rng(seed).normal(size=(count, network.width)).astype("f")


def spelling(network, pieces, rival=None):
    """A frame for each token, which the model is sure of. A ``rival`` is (place, piece, nats behind)."""
    frames = np.zeros((len(pieces), network.width), "f")
    frames[:, 1 - DURATIONS] = 30
    frames[np.arange(len(pieces)), list(map(network.vocabulary.pieces.index, pieces))] = 30
    network.table[:] = 0
    if rival:
        frames[rival[0], network.vocabulary.pieces.index(rival[1])] = 30 - rival[2]
    return frames


def heard(network, frames, *scorers):
    (result,) = search(network, [frames], [scorers], SearchSettings().widened())
    return " ".join(word.written for word in path_words(network.vocabulary, result.path))


def test_forcing_finds_the_cheapest_of_all_paths(network):
    frames, tokens, blank = frames_for(network, 7), [1, 6, 3], network.vocabulary.blank
    predictions = network.predict(None, [blank, *tokens])

    @cache
    def plain(frame, written):
        if frame >= len(frames):
            return 0.0 if written == len(tokens) else np.inf
        (own,), (durations,) = network.joint((frames[frame] + predictions[written].output)[None])
        moves = [(blank, d, written) for d in range(1, DURATIONS)]
        moves += [
            (token, d, written + 1) for token in tokens[written : written + 1] for d in range(DURATIONS)
        ]
        return min(plain(frame + d, later) - own[token] - durations[d] for token, d, later in moves)

    (path,) = force(network, [Lattice(frames, tokens, predictions, np.zeros(3, int), np.full(3, 6))])
    assert path.cost == pytest.approx(plain(0, 0), abs=1e-4)
    assert path.token[path.token != blank].tolist() == tokens
    assert path.frame.tolist() == [0, *np.cumsum(path.duration[:-1])]


def test_a_segments_path_does_not_depend_on_its_batch(network):
    segments = [frames_for(network, count, count) for count in (9, 1, 30)]
    together = search(network, segments, [()] * 3, SearchSettings())
    assert together == [search(network, [one], [()], SearchSettings())[0] for one in segments]
    assert any(result.path for result in together)


def test_steps_of_no_duration_cannot_loop(network):
    frames = spelling(network, [" a", " b"])
    frames[:, -DURATIONS] = 60
    assert len(heard(network, frames).split()) <= 22


def test_the_token_bonus_keeps_doubtful_words_and_adds_no_punctuation(network):
    frames = spelling(network, [" a", " b", "."])
    frames[1:, network.vocabulary.blank] = 30.3
    for bonus, text in (0.0, ["a"]), (0.5, ["a", "b"]):
        (result,) = search(network, [frames], [()], SearchSettings(), bonus)
        assert [word.written for word in path_words(network.vocabulary, result.path)] == text


def test_a_listed_word_wins_a_close_call_only_if_it_is_finished(network):
    frames = spelling(network, [" a", "b", "a", " b"], rival=(1, "c", 2))
    assert heard(network, frames) == "aba b"
    assert heard(network, frames, WordListScorer(network.vocabulary, ["Aca"], 1.0)) == "aca b"
    assert heard(network, frames, WordListScorer(network.vocabulary, ["acac", "aca a"], 1.0)) == "aba b"


@pytest.mark.parametrize("cost", [0.0, 0.25, 9.0])
def test_whole_listed_words_keep_their_bonus_up_to_what_they_cost(vocabulary, cost):
    listed = ["ab", "abc", "bac"]
    scorer = WordListScorer(vocabulary, listed, 1.0)
    for tokens in product(range(1, vocabulary.blank - 1), repeat=3):
        state, total = scorer.start, 0.0
        for token in (3, *tokens):
            step = Step(0, np.full(vocabulary.blank + 1, -cost, "f"), np.zeros(DURATIONS))
            state, total = scorer.advance(scorer.score(state, step), token), total + step.tokens[token] + cost
        words = "".join(vocabulary.plain[token] for token in (3, *tokens)).split()
        kept, whole = total - scorer.pending(state, True), sum(len(word) for word in words if word in listed)
        if cost > 3:
            assert kept == pytest.approx(whole), words
        else:
            assert -1e-6 <= kept <= 4 * cost and (kept > 1e-6) == (whole * cost > 0), words
