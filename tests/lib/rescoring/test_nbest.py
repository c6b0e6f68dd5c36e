import numpy as np

from soundalike.engine import Speech
from soundalike.rescoring.ctc import CtcPosteriors
from soundalike.rescoring.edits import Edit, Origin
from soundalike.rescoring.nbest import CtcNBest, Remembering

NAMES = ("", " ", "a", "b", "c")


class Counting(CtcNBest):
    judged = 0

    def judge(self, own, edits, limits):
        self.judged += len(edits)
        return super().judge(own, edits, limits)


def test_a_remembered_judgement_is_the_same_and_keeps_the_new_edits_origin():
    scores = np.where(np.eye(len(NAMES))[[2, 0, 3, 1, 4, 0, 2, 0]], 0, -5).astype(np.float32)
    parts = CtcPosteriors(NAMES, scores), Speech(np.zeros(0), 0.0, []), 0.02
    plain, remembering = CtcNBest(*parts), Remembering(counting := Counting(*parts))
    [own] = remembering.propose()
    assert [word.word for word in own] == ["ab", "ca"]

    def edits(origin, *words):
        return [Edit(0, 1, (own[0]._replace(word=word),), origin) for word in words]

    for asked in edits(Origin.STORE, "ac", "cc"), edits(Origin.SPELLING, "b", "cc", "ac"):
        limits = np.full(len(asked), np.inf)
        assert remembering.judge(own, asked, limits) == plain.judge(own, asked, limits)
    assert counting.judged == 3
