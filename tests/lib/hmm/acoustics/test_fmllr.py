import numpy as np
import pytest

from soundalike.hmm.acoustics.fmllr import fmllr


@pytest.fixture
def speech():
    random = np.random.default_rng(0)
    means, labels = random.normal(1, 3, (20, 4)), random.integers(20, size=20_000)
    clean = means[labels] + random.normal(size=(20_000, 4))
    voiced = clean @ (np.eye(4) + random.normal(0, 0.3, (4, 4))) + random.normal(0, 2, 4)
    return clean, voiced, np.eye(20)[labels], means, np.full(20, 0.05)


def test_an_affine_voice_is_undone(speech):
    clean, voiced, *model = speech
    assert np.abs(fmllr(voiced, *model, 1e-3) - clean).mean() < 0.03


def test_a_single_frame_hardly_moves(speech):
    _, voiced, posteriors, *model = speech
    assert fmllr(voiced[:1], posteriors[:1], *model, 1e5) == pytest.approx(voiced[:1], abs=0.02)
    assert np.isfinite(fmllr(voiced[:1], posteriors[:1], *model, 1e-3)).all()
