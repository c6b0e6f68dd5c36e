import kaldi_native_fbank as knf
import numpy as np
import pytest
import scipy.fft
from speech import TEST, rows_of

from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.features.front_end import front_end_from_dict, front_end_named, front_end_to_dict
from soundalike.features.spectral import Spectral, mel_energies, stack


@pytest.fixture(scope="module")
def samples():
    return read_audio(Utterance("a", rows_of(TEST)[0]["audio"]), pytest.fail)


def test_mel_energies_are_kaldis(samples):
    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.mel_opts.num_bins, options.mel_opts.high_freq = 26, 7600
    fbank = knf.OnlineFbank(options)
    fbank.accept_waveform(16000, (samples * 32768).tolist())
    theirs = np.array([fbank.get_frame(i) for i in range(fbank.num_frames_ready)])
    np.testing.assert_allclose(np.log(mel_energies(samples * 32768, 26)), theirs, atol=2e-3)


def test_mfcc_is_the_cosine_transform_of_fbank(samples):
    fbank = Spectral("fbank").extract(samples).astype(float)
    expected = scipy.fft.dct(fbank, norm="ortho")[:, :13]
    np.testing.assert_allclose(Spectral("mfcc").extract(samples), expected, atol=0.03)


def test_the_level_of_a_recording_does_not_matter(samples):
    mfcc = Spectral("mfcc")
    np.testing.assert_allclose(mfcc.extract(samples / 50), mfcc.extract(samples), atol=0.03)


@pytest.mark.parametrize("length", [1, 399, 16000])
def test_digital_silence_gives_finite_frames(length):
    features = Spectral("mfcc").extract(np.zeros(length, np.float32))
    assert len(features) and np.isfinite(features).all()


def test_stacking_repeats_the_edges():
    assert stack(np.arange(3)[:, None], np.arange(-1, 2)).tolist() == [[0, 0, 1], [0, 1, 2], [1, 2, 2]]


def test_a_description_survives_the_manifest():
    front_end = front_end_named("fbank:bands=40,context=0")
    assert (
        front_end
        == Spectral("fbank", bands=40, context=0)
        == front_end_from_dict(front_end_to_dict(front_end))
    )


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ("mfc", "did you mean 'mfcc'"),
        ("mfcc:ordr=9", "did you mean 'order'"),
        ("mfcc:order=x", "whole number"),
        ("mfcc:order=99", "from 1 to 26"),
    ],
)
def test_a_bad_description_is_explained(description, message):
    with pytest.raises(InputError, match=message):
        front_end_named(description)


def test_padding_with_zeros_looks_like_the_recordings_own_pauses(samples):
    features = Spectral("fbank").extract(np.pad(samples, (0, 16000))).astype(float)
    assert np.abs(features[-1] - features[:5].mean(axis=0)).mean() < 1
