"""Files with several tracks or many channels, and those that telephones record."""

import struct

import av
import numpy as np
import pytest
import soundfile
import soxr
from speech import SPEECH

from soundalike.audio.read import RATE, Span, read_audio
from soundalike.audio.tracks import choose_track

SAID = read_audio(Span(str(SPEECH / "mia-02.opus")), print)


def encode(container, stream, samples, rate=RATE):
    frame = av.AudioFrame.from_ndarray(np.atleast_2d(samples), "fltp", stream.layout.name)
    frame.sample_rate, frame.pts = rate, 0
    container.mux([*stream.encode(frame), *stream.encode(None)])


def film(path, *tracks, default=0):
    with av.open(path, "w") as container:
        streams = [container.add_stream("flac", rate=RATE, layout="mono") for _ in tracks]
        for n, (stream, (language, _)) in enumerate(zip(streams, tracks, strict=True)):
            stream.metadata["language"], stream.disposition = language, av.stream.Disposition(n == default)
        for stream, (_, samples) in zip(streams, tracks, strict=True):
            encode(container, stream, samples)
    return str(path)


def test_the_track_is_the_languages_or_the_default_or_the_one_with_speech(tmp_path):
    told, dubbed = [], film(tmp_path / "a.mkv", ("ces", SAID), ("eng", SAID / 2), default=1)
    assert [choose_track(dubbed, language, told.append) for language in (None, "Czech", "de")] == [1, 0, 1]
    assert "track 1 (eng) of 2" in told[0]
    assert choose_track(film(tmp_path / "b.mkv", ("und", 0 * SAID), ("und", SAID)), None, told.append) == 1
    np.testing.assert_allclose(read_audio(Span(dubbed, track=1), pytest.fail), SAID / 2, atol=1e-3)


def test_planar_sound_of_eight_channels(tmp_path):
    with av.open(tmp_path / "a.m4a", "w") as container:
        encode(container, container.add_stream("aac", rate=RATE, layout="7.1"), np.tile(SAID, (8, 1)))
    assert np.corrcoef(read_audio(Span(str(tmp_path / "a.m4a")), print)[: len(SAID)], SAID)[0, 1] > 0.9


@pytest.mark.parametrize(("suffix", "subtype"), [(".ulaw", "ULAW"), (".alaw", "ALAW"), (".gsm", "GSM610")])
def test_a_call_with_no_header_is_read_by_its_suffix(tmp_path, suffix, subtype):
    soundfile.write(
        path := tmp_path / f"a{suffix}", soxr.resample(SAID, RATE, 8000), 8000, subtype, format="RAW"
    )
    assert np.corrcoef(read_audio(Span(str(path)), pytest.fail)[: len(SAID) - 2], SAID[:-2])[0, 1] > 0.8


def test_the_pauses_of_an_amr_file_keep_their_length(tmp_path):
    second, pause = (b"\x3c" + bytes(range(31))) * 50, b"\x7c" * 250  # each of those is 20 ms with no data
    (path := tmp_path / "a.amr").write_bytes(b"#!AMR\n" + second + pause + second)
    assert len(read_audio(Span(str(path)), pytest.fail)) / RATE == pytest.approx(7, abs=0.03)


def test_a_cut_off_wav_that_claims_gigabytes_gets_a_warning(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SAID, RATE)
    data, told = path.read_bytes(), []
    path.write_bytes(
        data[:4]
        + struct.pack("<I", 2_500_000_036)
        + data[8:40]
        + struct.pack("<I", 2_500_000_000)
        + data[44:]
    )
    assert len(read_audio(Span(str(path)), told.append)) == len(SAID) and "cut off" in told[0]
