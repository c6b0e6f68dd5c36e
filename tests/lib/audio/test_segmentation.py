import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sounds import noise

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses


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
