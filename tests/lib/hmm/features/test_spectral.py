import kaldi_native_fbank as knf
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
from speech import TEST, rows_of

from soundalike.arrays import stack
from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.hmm.features.cepstra import plp
from soundalike.hmm.features.front_ends import front_end_from_dict, front_end_named, front_end_to_dict
from soundalike.hmm.features.mel import mel_energies
from soundalike.hmm.features.spectral import KINDS, Spectral

every_front_end = pytest.mark.parametrize(
    "front_end",
    [Spectral(kind, rasta=rasta, deltas=True) for kind in KINDS for rasta in (False, True)],
    ids=lambda front_end: front_end.key,
)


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
    fbank = Spectral("fbank").extract(samples).values.astype(float)
    expected = scipy.fft.dct(fbank, norm="ortho")[:, :13]
    np.testing.assert_allclose(Spectral("mfcc").extract(samples).values, expected, atol=0.03)


def plain_plp(energies, order):
    mels = np.linspace(2595 * np.log10(1 + 20 / 700), 2595 * np.log10(1 + 7600 / 700), len(energies) + 2)
    squared = (700 * (10 ** (mels[1:-1] / 2595) - 1)) ** 2
    weights = squared**2 * (squared + 1.44e6) / ((squared + 1.6e5) ** 2 * (squared + 9.61e6))
    loudness = list((energies * weights) ** (1 / 3))
    circle = np.array([loudness[0], *loudness, loudness[-1], *loudness[::-1]])
    angles = 2 * np.pi * np.arange(len(circle)) / len(circle)
    lags = np.array([np.mean(circle * np.cos(lag * angles)) for lag in range(order)])
    predictor = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:]) if order > 1 else np.zeros(0)
    all_pole = (lags[0] - predictor @ lags[1:]) / np.abs(np.fft.fft([1, *-predictor], 8192)) ** 2
    return np.fft.ifft(np.log(all_pole)).real[:order]


@pytest.mark.parametrize(("bands", "order"), [(26, 13), (26, 9), (26, 1), (26, 2), (8, 8), (80, 80)])
def test_plp_is_the_cepstrum_of_the_all_pole_model(samples, bands, order):
    energies = mel_energies(samples, bands)[::5].astype(float)
    expected = [plain_plp(frame, order) for frame in energies]
    np.testing.assert_allclose(plp(np.log(energies), order), expected, atol=1e-5)


@pytest.mark.parametrize("rasta", [False, True])
def test_two_kinds_stand_side_by_side(samples, rasta):
    *parts, both = (
        Spectral(k, order=9, rasta=rasta).extract(samples).values for k in ("mfcc", "plp", "mfcc+plp")
    )
    assert both.shape[1] == 18
    np.testing.assert_array_equal(both, np.hstack(parts))


def test_rasta_is_the_band_pass_filter_at_rest_on_the_first_frame():
    logs = np.random.default_rng(0).normal(5, 1, (200, 26))
    settled = np.pad(logs, ((2000, 2), (0, 0)), mode="edge")
    expected = scipy.signal.lfilter([0.2, 0.1, 0, -0.1, -0.2], [1, -0.98], settled, axis=0)[2002:]
    features = Spectral("fbank", rasta=True).from_energies(np.exp(logs, dtype=np.float32)).values
    np.testing.assert_allclose(features, expected, atol=5e-3)


def test_rasta_starts_without_a_transient():
    steady = np.tile(np.geomspace(1, 1e4, 26, dtype=np.float32), (50, 1))
    assert not Spectral("fbank", rasta=True).from_energies(steady).values.any()


def test_deltas_are_appended_before_stacking():
    ramp = np.arange(9, dtype=np.float16)[:, None] * np.float16([1, -2])
    frames = Spectral("mfcc", context=1, deltas=True).expand(ramp)
    assert frames.dtype == np.float32
    np.testing.assert_allclose(frames[4], [3, -6, 1, -2, 4, -8, 1, -2, 5, -10, 1, -2], atol=1e-5)
    np.testing.assert_allclose(frames[:3, 6], [0.5, 0.8, 1], atol=1e-5)


def test_the_key_names_only_what_changes_the_cached_features():
    assert Spectral("mfcc").key == Spectral("mfcc", context=0, deltas=True).key == "mfcc-1-26-13"
    assert len({Spectral(kind, rasta=rasta).key for kind in KINDS for rasta in (False, True)}) == 8


@every_front_end
def test_features_can_be_made_from_energies_without_changing_them(samples, front_end):
    padded = np.pad(samples, 1600)
    energies = mel_energies(padded, 26)
    energies.flags.writeable = False
    features = front_end.from_energies(energies).values
    assert features.dtype == np.float16
    np.testing.assert_array_equal(features, front_end.extract(padded).values)


@every_front_end
def test_the_level_of_a_recording_does_not_matter(samples, front_end):
    np.testing.assert_allclose(
        front_end.extract(samples / 50).values, front_end.extract(samples).values, atol=0.03
    )


@every_front_end
def test_narrow_bands_and_single_frames_give_finite_frames(samples, front_end):
    telephone = scipy.signal.resample(scipy.signal.resample(samples, len(samples) // 2), len(samples))
    tone = np.sin(np.arange(8000, dtype=np.float32))
    for sound in (telephone, tone, samples[4000:4400]):
        assert np.isfinite(front_end.expand(front_end.extract(sound).values)).all()


@pytest.mark.parametrize("length", [1, 399, 16000])
@every_front_end
def test_digital_silence_gives_finite_frames(length, front_end):
    features = front_end.expand(front_end.extract(np.zeros(length, np.float32)).values)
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


def test_switches_survive_the_manifest_and_are_off_where_it_lacks_them():
    manifest = front_end_to_dict(front_end_named("mfcc+plp:rasta=on,deltas=on"))
    assert front_end_from_dict(manifest) == Spectral("mfcc+plp", rasta=True, deltas=True)
    assert front_end_from_dict({"kind": "mfcc", "bands": 26, "order": 13, "context": 5}) == Spectral("mfcc")


def test_an_unknown_kind_in_a_manifest_is_refused():
    with pytest.raises(InputError, match="unknown spectral front end 'lpc'"):
        front_end_from_dict({"kind": "lpc"})


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ("mfc", "did you mean 'mfcc'"),
        ("mfcc:ordr=9", "did you mean 'order'"),
        ("mfcc:order=x", "whole number"),
        ("mfcc:order=99", "from 1 to 26"),
        ("plp:order=0", "from 1 to 26"),
        ("plp:rasta=yes", "rasta takes on or off"),
        ("plp:delta=on", "did you mean 'deltas'"),
        ("plp+mfcc", r"Valid: .*mfcc\+plp"),
    ],
)
def test_a_bad_description_is_explained(description, message):
    with pytest.raises(InputError, match=message):
        front_end_named(description)


def test_padding_with_zeros_looks_like_the_recordings_own_pauses(samples):
    features = Spectral("fbank").extract(np.pad(samples, (0, 16000))).values.astype(float)
    assert np.abs(features[-1] - features[:5].mean(axis=0)).mean() < 1
