import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.hmm.engine import Speech


def test_a_word_must_reach_well_into_the_speech():
    speech = Speech(np.empty(0), 0.0, [(5.95, 8.4)])
    times = {
        (2.3, 6.0): False,
        (8.3, 9.5): False,
        (1.0, 1.2): False,
        (2.3, 6.7): True,
        (6.0, 6.1): True,
        (7.0, 7.0): True,
    }
    assert {span: speech.covers(WordHypothesis("a", *span, 1.0)) for span in times} == times
