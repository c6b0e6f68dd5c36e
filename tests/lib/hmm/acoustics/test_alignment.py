import numpy as np
import pytest
from plain_search import plain_align, random_states

from soundalike.hmm.acoustics import alignment
from soundalike.hmm.acoustics.alignment import WORD, best_alignment, flat_alignment, phone_graph
from soundalike.hmm.acoustics.states import UNIT, States

WORDS = [[(1, 2), (3,)], [(2,)], [(3, 1, 2), (1, 1)]]


@pytest.mark.parametrize("seed", range(12))
def test_the_alignment_is_the_best_of_all_ways_to_say_the_text(seed):
    random = np.random.default_rng(seed)
    states, graph = random_states(random, list("abc"), 2), phone_graph(WORDS)
    scores = random.normal(0, 5, (int(random.integers(8, 30)), states.count)).astype("f")
    found = best_alignment(graph, scores, states.of(graph.phones))
    score = (
        scores[np.arange(len(scores)), found.labels(states)].sum() - 4 * (found.phones[:, UNIT] == 0).sum()
    )
    assert score == pytest.approx(plain_align(scores, WORDS, states, 4), abs=1e-3)
    assert sorted(set(found.phones[:, WORD]) - {-1}) == [0, 1, 2]


def test_text_that_is_too_long_for_its_audio_does_not_align():
    states, graph = States.untied(list("abc"), 2), phone_graph(WORDS)
    assert best_alignment(graph, np.zeros((7, states.count), "f"), states.of(graph.phones)) is None


def test_a_wider_beam_is_tried_when_the_first_loses_the_path(monkeypatch):
    states, graph = States.untied(list("abc"), 2), phone_graph(WORDS)
    scores = np.full((20, states.count), -1000, "f")
    scores[:, :2] = 0
    assert best_alignment(graph, scores, states.of(graph.phones)) is not None
    monkeypatch.setattr(alignment, "BEAMS", alignment.BEAMS[:1])
    assert best_alignment(graph, scores, states.of(graph.phones)) is None


def test_a_flat_start_shares_the_loud_frames_equally():
    found = flat_alignment(phone_graph([[(1, 2)], [(3,)]]), np.array([0, 1, 1, 1, 1, 0, 0, 1, 1, 0], bool), 2)
    assert found.phones[found.phone, UNIT].tolist() == [0, 1, 1, 2, 2, 0, 0, 3, 3, 0]


def test_evening_keeps_the_phones_and_cuts_each_into_equal_parts():
    phone, part = np.repeat([0, 1], [6, 4]), np.int8([0, 1, 2, 2, 2, 2, 0, 1, 1, 2])
    even = alignment.Alignment(np.zeros((2, 5), np.int32), phone, part).evened(3)
    assert even.phone is phone and even.part.tolist() == [0, 0, 1, 1, 2, 2, 0, 0, 1, 2]
