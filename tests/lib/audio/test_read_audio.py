import hashlib
import os
import tracemalloc
from contextlib import suppress

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.audio import read
from soundalike.audio.read import RATE, probe_audio, read_audio, stream_audio
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import write_atomically

SECONDS = 6


def sweep(rate, seconds=SECONDS):
    """A rising tone: any shift in time spoils its likeness to itself."""
    time = np.arange(int(seconds * rate)) / rate
    return (0.4 * np.sin(2 * np.pi * (200 + 150 * time) * time)).astype(np.float32)


def encode(path, codec, rate, *, video=False, options=None):
    with av.open(str(path), "w", options=options) as container:
        picture = container.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        sound = container.add_stream(codec, rate=rate, layout="stereo")
        if picture:
            for _ in range(SECONDS):
                container.mux(picture.encode(av.VideoFrame(16, 16, "yuv420p")))
            container.mux(picture.encode())
        frame = av.AudioFrame.from_ndarray(np.stack([sweep(rate)] * 2), "fltp", "stereo")
        frame.rate, frame.pts = rate, 0
        container.mux(sound.encode(frame))
        container.mux(sound.encode())


def shorten_sphere(samples):
    """A SPHERE file with 16-bit samples in the plainest Shorten stream: no prediction, no means."""

    def rice(value, bits):
        return "0" * (value >> bits) + "1" + (f"{value & (1 << bits) - 1:0{bits}b}" if bits else "")

    def number(value):
        return rice(value.bit_length(), 2) + rice(value, value.bit_length())

    stream = "".join(map(number, (5, 1, 250, 0, 0, 0)))  # type, channels, block, order, means, skip
    for block in samples.reshape(-1, 250).tolist():
        stream += rice(0, 2) + rice(13, 3) + "".join(rice(2 * x if x >= 0 else ~(2 * x), 14) for x in block)
    stream += rice(4, 2)
    stream += "0" * (-len(stream) % 32)
    header = (
        f"NIST_1A\n   1024\nsample_count -i {len(samples)}\nsample_rate -i {RATE}\nchannel_count -i 1\n"
        "sample_n_bytes -i 2\nsample_byte_format -s2 01\n"
        "sample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
    )
    return header.encode().ljust(1024) + b"ajkg\x02" + int(stream, 2).to_bytes(len(stream) // 8)


PLAIN = {
    "8bit.wav": (8000, {"subtype": "PCM_U8"}),
    "ulaw.wav": (8000, {"subtype": "ULAW"}),
    "gsm.wav": (8000, {"subtype": "GSM610"}),
    "16bit.wav": (RATE, {}),
    "24bit.wav": (96000, {"subtype": "PCM_24"}),
    "float.wav": (22050, {"subtype": "FLOAT"}),
    "a.flac": (44100, {}),
    "a.aiff": (RATE, {}),
    "a.ogg": (44100, {"compression_level": 0.0}),
    "a.opus": (RATE, {"format": "OGG", "subtype": "OPUS"}),
    "a.sph": (RATE, {"format": "NIST"}),
}
ENCODED = {
    "a.mp3": ("libmp3lame", 44100, {}),
    "a.m4a": ("aac", 44100, {"options": {"movflags": "faststart"}}),
    "video.mp4": ("aac", 32000, {"video": True}),
    "a.webm": ("libopus", 48000, {}),
}
NAMES = [*PLAIN, *ENCODED, "shorten.sph"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audio")
    for name, (rate, options) in PLAIN.items():
        soundfile.write(folder / name, sweep(rate), rate, **options)
    for name, (codec, rate, options) in ENCODED.items():
        encode(folder / name, codec, rate, **options)
    (folder / "shorten.sph").write_bytes(shorten_sphere((sweep(RATE) * 32768).astype(np.int16)))
    return folder


def samples_of(path, warn=pytest.fail, **fields):
    return read_audio(Utterance("u", str(path), **fields), warn)


def assert_alike(samples, expected):
    assert abs(len(samples) - len(expected)) <= 0.04 * RATE  # a codec may pad its last frame
    length = min(len(samples), len(expected))
    assert np.std(samples[:length] - expected[:length]) < 0.25 * np.std(expected)


@pytest.mark.parametrize("name", NAMES)
def test_every_format_gives_the_same_sound(files, name):
    samples = samples_of(files / name)
    assert samples.dtype == np.float32
    assert_alike(samples, sweep(RATE))
    about = probe_audio(Utterance("u", str(files / name)))
    assert about.duration == pytest.approx(SECONDS, abs=0.04)
    assert about.checksum == hashlib.sha256((files / name).read_bytes()).hexdigest()


@pytest.mark.parametrize("name", NAMES)
def test_a_span_is_the_same_as_that_part_of_the_whole(files, name):
    span = samples_of(files / name, start=3.5, end=4.75)
    assert len(span) == 1.25 * RATE
    if name != "a.webm":  # Matroska's timestamps are whole milliseconds
        assert_alike(span, sweep(RATE)[int(3.5 * RATE) : int(4.75 * RATE)])
    assert probe_audio(Utterance("u", str(files / name), start=3.5, end=4.75)).duration == pytest.approx(
        1.25, abs=1e-4
    )


@pytest.mark.parametrize("name", ["16bit.wav", "a.flac", "a.aiff", "a.ogg", "a.opus", "a.sph", *ENCODED])
def test_a_cut_off_file_gives_what_it_holds(files, tmp_path, name):
    data = (files / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 4 // 5])
    if name == "video.mp4":
        with pytest.raises(InputError, match="lacks its index"):
            samples_of(tmp_path / name)
        return
    warnings = []
    samples = samples_of(tmp_path / name, warnings.append)
    assert 2 * RATE < len(samples) < 5.5 * RATE
    assert_alike(samples, sweep(RATE)[: len(samples)])
    assert len(warnings) == 1 and "cut off" in warnings[0]
    assert probe_audio(Utterance("u", str(tmp_path / name))).duration == pytest.approx(
        len(samples) / RATE, abs=0.1
    )


@pytest.mark.parametrize("size", [b"\0\0\0\0", b"\xff\xff\xff\xff"])
def test_a_wav_whose_header_was_never_finished(files, tmp_path, size):
    data = (files / "16bit.wav").read_bytes()
    (tmp_path / "a.wav").write_bytes(data[:4] + size + data[8:40] + size + data[44:])
    assert_alike(samples_of(tmp_path / "a.wav"), sweep(RATE))


def test_channels_are_mixed_or_picked(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile([0.5, -0.25], (100, 1)), RATE)
    assert [samples_of(tmp_path / "a.wav", channel=channel)[0] for channel in (None, 0, 1)] == [
        0.125,
        0.5,
        -0.25,
    ]
    with pytest.raises(InputError, match="has no channel 2"):
        samples_of(tmp_path / "a.wav", channel=2)


def test_float_samples_on_the_integer_scale_are_not_clipped(tmp_path):
    soundfile.write(tmp_path / "a.wav", sweep(RATE) * 32768, RATE, subtype="FLOAT")
    np.testing.assert_array_equal(samples_of(tmp_path / "a.wav"), sweep(RATE))


@pytest.mark.parametrize("name", ["a.flac", "a.m4a"])
def test_audio_at_a_url(files, name):
    write_atomically(f"memory://audio/{name}", (files / name).read_bytes())
    np.testing.assert_array_equal(
        samples_of(f"memory://audio/{name}", start=2), samples_of(files / name, start=2)
    )


def test_spans_at_and_past_the_end(files):
    warnings = []
    assert len(samples_of(files / "16bit.wav", warnings.append, start=5, end=9)) == RATE
    assert "the audio ends at 6.00 s" in warnings[0]
    for name in ("16bit.wav", "a.mp3"):
        with pytest.raises(InputError, match="after the audio has ended"):
            samples_of(files / name, start=70)
    with pytest.raises(InputError, match="impossible span"):
        samples_of(files / "16bit.wav", start=2, end=1)


def test_bad_files_are_named_with_their_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("not a sound")
    os.mkfifo(tmp_path / "pipe.wav")
    soundfile.write(tmp_path / "header.wav", np.zeros(0), RATE)
    soundfile.write(tmp_path / "nan.wav", np.array([0, np.nan] * 100), RATE, subtype="FLOAT")
    soundfile.write(tmp_path / "slow.wav", np.zeros(100), 10)
    causes = {"empty": "is empty", "text": "not audio", "pipe": "pipe", "header": "no audio"}
    for name, cause in (causes | {"nan": "not numbers", "slow": "10 Hz", "gone": "no such file"}).items():
        with pytest.raises(InputError, match=rf"{name}\.wav: .*{cause}"):
            samples_of(tmp_path / f"{name}.wav")


def test_a_file_past_the_length_limit_is_refused(files, monkeypatch):
    monkeypatch.setattr(read, "LONGEST_AUDIO", 5)
    with pytest.raises(InputError, match="longer than the limit"):
        samples_of(files / "a.flac")


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile a.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n{}\n#EXT-X-ENDLIST\n",
    ],
)
def test_playlists_are_not_followed(files, monkeypatch, playlist):
    monkeypatch.chdir(files)
    (files / "list.m3u8").write_text(playlist.format(files / "a.mp3"))
    with pytest.raises(InputError, match="cannot be read as audio"):
        samples_of(files / "list.m3u8")


def test_streaming_holds_a_block_and_not_the_file(tmp_path):
    soundfile.write(tmp_path / "long.wav", np.zeros(8000 * 600, np.int16), 8000)
    tracemalloc.start()
    length = sum(map(len, stream_audio(Utterance("u", str(tmp_path / "long.wav")), pytest.fail)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert length == 600 * RATE
    assert peak < length * 4 / 5


def test_a_file_is_hashed_once_until_it_changes(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, sweep(RATE), RATE)
    before = read._probe_file.cache_info().misses
    checksums = {probe_audio(Utterance("u", str(path), start=start)).checksum for start in range(5)}
    assert read._probe_file.cache_info().misses == before + 1
    soundfile.write(path, sweep(RATE, 1), RATE)
    assert probe_audio(Utterance("u", str(path))).checksum not in checksums


@settings(max_examples=100)
@given(
    st.sampled_from(NAMES),
    st.lists(st.tuples(st.integers(0, 80) | st.integers(0, 7999), st.integers(0, 255)), max_size=6),
    st.sampled_from([None, 0.1, 2.0]),
)
def test_any_damage_gives_samples_or_an_input_error(files, name, changes, start):
    data = bytearray((files / name).read_bytes()[:8000])
    for position, byte in changes:
        data[position % len(data)] = byte
    (files / "damaged").write_bytes(data)
    with suppress(InputError):
        assert np.abs(samples_of(files / "damaged", lambda message: None, start=start)).max() <= 1
    with suppress(InputError):
        assert probe_audio(Utterance("u", str(files / "damaged"), start=start)).duration > 0
