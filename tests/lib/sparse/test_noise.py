"""Each noise model brings noisy speech nearer to the clean speech."""

import numpy as np
import pytest
from speech import TRAIN, rows_of

from soundalike.audio.mixing import mixed
from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.features.mel import mel_energies
from soundalike.hmm.features.refiner import refined, target
from soundalike.hmm.training.refiner import train_refiner
from soundalike.sparse.noise import Spectra, drawn_windows, imputed, noise_windows, separated

BANDS = 26
NO_NOISE = np.empty((0, BANDS), np.float32)


@pytest.fixture(scope="module")
def sounds():
    return [read_audio(Utterance("", row["audio"]), print) for row in rows_of(TRAIN)[::5]]


@pytest.mark.parametrize("kind", ["separate", "mask", "refine"])
def test_steady_noise_is_taken_out(sounds, kind):
    random, known = np.random.default_rng(0), [mel_energies(one, BANDS) for one in sounds[3:]]
    drawn = [drawn_windows(one, 20, random) for one in known]
    windows, owners = np.concatenate(drawn), np.repeat(np.arange(len(known)), list(map(len, drawn)))
    levels = windows.mean(axis=(0, 1))
    speech = Spectra((windows / levels).reshape(len(windows), -1), owners, levels, np.array([np.inf]))
    network = kind == "refine" and train_refiner(known, np.arange(len(known)), speech, NO_NOISE)
    before = after = 0
    for sound in sounds[:3]:
        noisy = mel_energies(mixed(sound, random.standard_normal(len(sound), np.float32), 10, 0), BANDS)
        parts = separated(noisy, speech, noise_windows(NO_NOISE))
        cleaned = (
            refined(parts, network)
            if network
            else imputed(noisy, speech)
            if kind == "mask"
            else parts.filtered()
        )
        clean = target(mel_energies(sound, BANDS))
        before += np.square(target(noisy) - clean).sum()
        after += np.square(target(np.square(cleaned * levels)) - clean).sum()
    assert after < 0.7 * before


def test_the_snr_is_the_one_asked_for_and_the_seed_chooses_the_noise(sounds):
    noise = np.random.default_rng(0).standard_normal(5000, np.float32)
    added = [mixed(sounds[0], noise, snr, seed) - sounds[0] for snr, seed in ((5, 0), (25, 0), (5, 1))]
    assert 20 * np.log10(sounds[0].std() / added[0].std()) == pytest.approx(5, abs=0.01)
    assert np.allclose(added[0], 10 * added[1], atol=1e-5) and not np.allclose(added[0], added[2], atol=1e-3)
