import numpy as np

from soundalike.hmm.acoustics.states import States
from soundalike.hmm.acoustics.tree import ContextSums, tie


def tied(**limits):
    """Unit 1's first part sounds different after units 2 and 3, and nothing else matters."""
    random, states = np.random.default_rng(0), States.untied(list("abcde"), 2)
    unit, _, left, _, part = cell = [random.integers(size, size=40_000) for size in states.table.shape]
    sound = np.array([-9, 0, 5, 5.5, 12, 13])[unit] + 4 * ((unit == 1) & (part == 0) & np.isin(left, (2, 3)))
    frames = (sound + random.normal(size=len(sound)))[:, None].astype("f")
    return tie(states, ContextSums.of(np.ravel_multi_index(cell, states.table.shape), frames), **limits)


def test_the_first_split_is_the_context_that_matters():
    states = tied(most=13, least_frames=10)
    by_left = states.table[1, 0, :, 0, 0]
    assert states.count == 13
    assert (by_left == by_left[2]).tolist() == [False, False, True, True, False, False]
    assert (states.unit_of[states.table] == np.arange(6).reshape(-1, 1, 1, 1, 1)).all()


def test_contexts_stay_tied_where_data_is_short():
    assert tied(most=500, least_frames=3000).count == 12


def test_thousands_of_units_share_context_classes():
    states = States.untied([chr(0x4E00 + n) for n in range(3000)], 3)
    assert states.table.size <= 8_000_000 and states.context.max() == states.classes - 1
