from dataclasses import replace

import numpy as np

from soundalike.hmm.acoustics.states import States
from soundalike.hmm.training.kl_hmm import _distributions


def test_the_states_of_a_phone_that_are_most_alike_share_a_distribution():
    states = States.untied(["a"], 1)
    table = states.table.copy()
    table[1] = np.array([1, 2, 3, 3])[:, None, None, None]
    observed = [np.repeat([[1, 0, 0], [0, 0.9, 0.1], [0, 0.8, 0.2], [0, 0, 1]], 100, axis=0)]
    apart, shared = (
        _distributions(observed, [np.arange(400) // 100], replace(states, table=table), most)
        for most in (0, 3)
    )
    assert (
        len(np.unique(apart, axis=0)) == 4
        and len(np.unique(shared, axis=0)) == 3
        and (shared[1] == shared[2]).all()
    )
