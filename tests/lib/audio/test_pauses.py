import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.audio.pauses import cut_at_pauses, holds_speech
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.read import read_corpus


def noise(seconds, slope=0.0, seed=0):
    """Gaussian noise of unit power whose spectrum falls as frequency to the ``slope``."""
    length = int(seconds * RATE)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=length))
    samples = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (slope / 2), length)
    return (samples / samples.std()).astype(np.float32)


def talk(seconds):
    """Bursts of a quarter second with short gaps, like syllables."""
    return 0.1 * noise(seconds) * (np.arange(int(seconds * RATE)) % 5600 < 4000)


def test_short_input_is_one_piece():
    samples = talk(36)
    [(first, piece)] = cut_at_pauses(np.array_split(samples, 7))
    assert first == 0
    np.testing.assert_array_equal(piece, samples)
    assert list(cut_at_pauses([])) == []


@pytest.mark.parametrize("floor", [0, 1e-4, 0.03])
def test_cuts_fall_in_the_middle_of_the_long_pauses(floor):
    samples = np.tile(np.concatenate([talk(7), np.zeros(RATE, np.float32)]), 12) + floor * noise(96, seed=1)
    cuts = np.array([first for first, _ in cut_at_pauses([samples])][1:]) / RATE
    assert len(cuts) >= 4
    np.testing.assert_allclose(cuts % 8, 7.45, atol=0.15)


@settings(max_examples=25)
@given(st.integers(1, 20 * RATE), st.integers(1, 30), st.sampled_from([0.2, 1.5, 3.0]), st.booleans())
def test_pieces_tile_the_input_whatever_the_blocks(length, blocks, aim, silent):
    samples = np.resize(talk(1.4), length) * (not silent)
    pieces = list(cut_at_pauses(np.array_split(samples, blocks), longest=3, aim=aim))
    np.testing.assert_array_equal(np.concatenate([piece for _, piece in pieces]), samples)
    assert all(0 < len(piece) <= 3 * RATE for _, piece in pieces)
    assert [first for first, _ in pieces] == [0, *np.cumsum([len(piece) for _, piece in pieces[:-1]])]
    assert [len(piece) for _, piece in pieces] == [
        len(piece) for _, piece in cut_at_pauses([samples], longest=3, aim=aim)
    ]


def test_a_piece_comes_before_the_rest_is_read():
    blocks = iter([talk(1)] * 1000)
    next(cut_at_pauses(blocks))
    assert len(list(blocks)) > 950


@pytest.mark.parametrize("seconds", [1, 20])
def test_silence_and_steady_noise_hold_no_speech(seconds):
    time = np.arange(seconds * RATE) / RATE
    hum = sum(np.sin(2 * np.pi * 60 * harmonic * time) / harmonic for harmonic in range(1, 8))
    padded = np.pad(noise(seconds), RATE)
    steady = [noise(seconds, slope) for slope in (0, 1, 2)] + [hum, hum + 0.2 * noise(seconds, 1), padded]
    for samples in [np.zeros(0), 0 * time, 0 * time + 1, *steady]:
        assert not holds_speech((0.05 * samples).astype(np.float32))


def test_one_quiet_syllable_in_long_noise_is_speech():
    samples = 1e-5 * noise(40, 1)
    samples[35 * RATE : 35 * RATE + 3200] += 3e-5 * np.sin(np.arange(3200) * 2 * np.pi * 700 / RATE)
    assert holds_speech(samples)


@pytest.mark.parametrize(("table", "step"), [("digits", 7), ("an4-dev", 8), ("accent-dev", 25)])
def test_real_speech_is_never_taken_for_noise(speech_data, table, step):
    for utterance in read_corpus(speech_data / f"{table}.tsv", pytest.fail)[::step]:
        samples = read_audio(utterance, pytest.fail)
        noisy = samples + samples.std() * np.resize(noise(10 if step > 7 else 2.5), len(samples))
        assert holds_speech(samples) and holds_speech(samples * 1e-3) and holds_speech(noisy), utterance.id
