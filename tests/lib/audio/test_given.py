import io
import os
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from soundalike.audio.given import stream_given
from soundalike.audio.read import Span, read_audio
from soundalike.errors import InputError
from soundalike.files.locations import write_atomically

STEREO = np.random.default_rng(0).uniform(-0.5, 0.5, (150_000, 2))


def samples_of(audio, rate=None, warn=pytest.fail):
    return np.concatenate(list(stream_given(audio, rate, warn)))


class Trickle(io.BytesIO):
    def read(self, count):
        return super().read(min(count, 1000))


class Failing(io.BytesIO):
    def read(self, count):
        if self.tell() > 100_000:
            raise OSError("the line dropped")
        return super().read(count)


@pytest.mark.parametrize("name", ["a.wav", "a.ogg", "a.mp3"])
def test_every_form_of_a_file_gives_its_samples(tmp_path, name):
    soundfile.write(path := tmp_path / name, STEREO, 22050)
    data, expected = path.read_bytes(), read_audio(Span(str(path)), pytest.fail)
    write_atomically(url := f"memory://given/{name}", data)
    inside, pipe = io.BytesIO(b"before" + data), SimpleNamespace(read=io.BytesIO(data).read)
    inside.seek(6)
    with path.open("rb") as file:
        for audio in (path, url, data, bytearray(data), memoryview(data), file, inside, pipe, Trickle(data)):
            np.testing.assert_array_equal(samples_of(audio), expected, strict=True)
        assert not file.closed and not inside.closed
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("rate", [16000, 22050])
@pytest.mark.parametrize("gains", [1, (1, 1), (1, -1), 32768], ids=str)
@pytest.mark.parametrize(
    ("dtype", "subtype"), [("f4", "FLOAT"), (">f8", "DOUBLE"), ("i2", "PCM_16"), ("i4", "PCM_32")]
)
def test_an_array_gives_the_samples_of_its_file(tmp_path, dtype, subtype, gains, rate):
    sound = np.outer(STEREO[:, 0], gains) if gains != (1, 1) else STEREO
    soundfile.write(path := tmp_path / "a.wav", sound, rate, subtype=subtype)
    array = soundfile.read(path, dtype=np.dtype(dtype).name)[0].astype(dtype)
    array.flags.writeable = False
    for audio in (array, array.T, np.repeat(array, 2, axis=0)[::2]):
        np.testing.assert_array_equal(samples_of(audio, rate), samples_of(path), strict=True)


@pytest.mark.parametrize(
    "array",
    [
        np.array([-64, 0, 32], "i1"),
        np.array([64, 128, 160], "u1"),
        np.array([16384, 32768, 40960], "u2"),
        np.array([-16384, 0, 8192]),
        np.array([-(2**62), 0, 2**61]),
        np.array([-0.5, 0, 0.25], "f2"),
    ],
)
def test_other_types_are_scaled_by_their_range(array):
    assert samples_of(array, np.float64(16000)).tolist() == [-0.5, 0, 0.25]


def test_a_wild_sample_is_ignored_and_the_array_is_left_alone():
    array, warnings = np.full(1000, 0.25, np.float32), []
    array[7] = 1e9
    assert samples_of(array, 16000, warnings.append)[6:9].tolist() == [0.25, 0, 0.25]
    assert array[7] == 1e9 and "1 wild sample" in warnings[0]


@pytest.mark.parametrize(
    ("audio", "rate", "cause"),
    [
        ([0.0, 0.1], 16000, "not list"),
        (None, None, "not NoneType"),
        ("", None, "path is empty"),
        ("a.wav", 16000, "for arrays only"),
        (b"", None, "empty"),
        (b"not a sound", None, "bytes: cannot be read as audio"),
        (io.BytesIO(), None, "empty"),
        (io.StringIO("RIFF"), None, "text mode"),
        (STEREO, None, "needs its sample_rate"),
        (STEREO, 16, "16 Hz is outside"),
        *((STEREO, rate, "whole number") for rate in (44.1, "16000", True, np.nan, np.inf)),
        (np.zeros((2, 0)), 16000, "empty"),
        (np.zeros((2, 2, 9)), 16000, "shape"),
        (np.zeros((300, 300)), 16000, "shape"),
        (np.zeros(9, complex), 16000, "not complex128"),
        (np.array([0, np.nan]), 16000, "NaN"),
        (np.broadcast_to(0.0, 10**9), 4000, "longer than the limit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(audio, rate, cause):
    with pytest.raises(InputError, match=cause):
        samples_of(audio, rate)


def test_a_file_object_that_cannot_be_read(tmp_path):
    soundfile.write(written := io.BytesIO(), STEREO, 16000, format="WAV")
    with pytest.raises(InputError, match="the line dropped"):
        samples_of(Failing(written.getvalue()))
    written.seek(0, os.SEEK_END)
    with pytest.raises(InputError, match="rewind"):
        samples_of(written)
    with open(tmp_path / "a.wav", "wb") as file, pytest.raises(InputError, match="not open for reading"):
        samples_of(file)
    with pytest.raises(InputError, match=r"a\.wav: is closed"):
        samples_of(file)
