"""Files that play well in a player, and that a plain decoder gets wrong."""

import io
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

from soundalike.audio.read import RATE, probe_audio, read_audio
from soundalike.corpus.utterance import Utterance

ID3 = b"ID3\x03\0\0\0\0\x02\0" + bytes(256)
LIST = b"LIST" + struct.pack("<I", 8004) + b"INFO" + b"note" * 2000


def sweep(seconds=2, rate=RATE):
    time = np.arange(int(seconds * rate)) / rate
    return (0.4 * np.sin(2 * np.pi * (200 + 150 * time) * time)).astype(np.float32)


def saved(samples, rate=RATE, format="WAV", **options):
    soundfile.write(file := io.BytesIO(), samples, rate, format=format, **options)
    return file.getvalue()


def muxed(format, codec, starts, video=0, tags=()):
    """A sweep of about two seconds at each of ``starts``, beside ``video`` seconds of pictures."""
    rate = 32000 if codec == "aac" else 48000
    with av.open(file := io.BytesIO(), "w", format=format) as container:
        container.metadata.update(tags)
        picture = container.add_stream("mpeg4", rate=5, width=16, height=16) if video else None
        sound = container.add_stream(codec, rate=rate, layout="mono")
        sound.metadata.update(tags)
        container.start_encoding()
        size, packets = sound.codec_context.frame_size or 960, []
        for n in range(5 * video):
            frame = av.VideoFrame(16, 16, "yuv420p")
            frame.pts = n
            packets += picture.encode(frame)
        for start in starts:
            for n, samples in enumerate(sweep(2, rate)[: 2 * rate // size * size].reshape(-1, 1, size)):
                frame = av.AudioFrame.from_ndarray(samples, "fltp", "mono")
                frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), start * rate + n * size
                packets += sound.encode(frame)
        packets += sound.encode() + (picture.encode() if video else [])
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def samples_of(data, warn=pytest.fail, **fields):
        """Checks that a probe gives their length."""
        (tmp_path / "a").write_bytes(data)
        utterance = Utterance("u", str(tmp_path / "a"), **fields)
        samples = read_audio(utterance, warn)
        assert probe_audio(utterance).duration == pytest.approx(len(samples) / RATE, abs=0.05)
        return samples

    return samples_of


def sounding(samples):
    """The seconds at which sound begins and ends, in turn."""
    loud = samples[: len(samples) // 320 * 320].reshape(-1, 320).std(axis=1) > 0.1
    return (np.flatnonzero(np.diff(loud, prepend=False, append=False)) * 0.02).tolist()


@pytest.mark.parametrize("gains", [(1, -1), (1, -0.8), (1, -1, -1, 1), (0, 1, -1)])
def test_channels_of_opposite_polarity_do_not_cancel(read, gains):
    late = np.concatenate([np.zeros(9 * RATE), sweep()])
    data = saved(np.outer(late, gains), subtype="FLOAT")
    expected = np.abs(late) * np.abs(gains).mean()
    np.testing.assert_allclose(np.abs(read(data)), expected, atol=1e-6)
    np.testing.assert_allclose(np.abs(read(data, start=9.5, end=10)), expected[152000:160000], atol=1e-6)


def test_other_channels_are_averaged_as_they_are(read):
    channels = np.random.default_rng(0).normal(0, 0.1, (11 * RATE, 2)).astype(np.float32)
    channels[:, 1] -= 0.5 * channels[:, 0]
    np.testing.assert_array_equal(read(saved(channels, subtype="FLOAT")), channels.sum(axis=1) / 2)


@pytest.mark.parametrize(
    ("format", "codec"),
    [("mp4", "aac"), ("matroska", "libopus"), ("matroska", "pcm_s16le"), ("mpegts", "aac")],
)
@pytest.mark.parametrize("starts", [(3,), (0, 6), (8, 13)])
def test_times_are_those_that_a_player_shows(read, format, codec, starts):
    if format == "mpegts" and starts == (0, 6):
        starts = (1, 6)  # the muxer would move the pictures back to make room for the codec's delay
    data, last = muxed(format, codec, starts, video=16), starts[-1]
    assert sounding(read(data)) == pytest.approx([at + end for at in starts for end in (0, 2)], abs=0.11)
    assert sounding(read(data, start=last - 1, end=last + 1)) == pytest.approx([1, 2], abs=0.11)
    assert sounding(read(data, start=last + 1.2)) == pytest.approx([0, 0.8], abs=0.11)
    assert sounding(read(data, start=last - 0.9, end=last - 0.3)) == []


def test_a_gap_in_a_recording_of_sound_alone(read):
    data = muxed("webm", "libopus", (0, 6))
    assert sounding(read(data)) == pytest.approx([0, 2, 6, 8], abs=0.05)
    assert sounding(read(data, start=1, end=7)) == pytest.approx([0, 1, 5, 6], abs=0.05)


@pytest.mark.parametrize(("format", "codec"), [("mpegts", "aac"), ("mp3", "libmp3lame")])
def test_a_clock_that_is_set_anew_leaves_no_gap(read, format, codec):
    data = b"".join(muxed(format, codec, [start]) for start in (100, 0, 5000))
    assert len(read(data, lambda _: None)) / RATE == pytest.approx(6, abs=0.25)


OPUS, VORBIS = {"format": "OGG", "subtype": "OPUS"}, {"format": "OGG", "subtype": "VORBIS"}
FLAC = {"format": "FLAC"}


@pytest.mark.parametrize(
    ("first", "second"), [(OPUS, OPUS), (VORBIS, OPUS), ({}, {"subtype": "PCM_24"}), (FLAC, FLAC)]
)
def test_joined_files_are_read_one_after_the_other(read, first, second):
    one, other = saved(sweep(), **first), saved(np.stack([sweep(3, 48000)] * 2, 1), 48000, **second)
    whole = np.concatenate([read(one), read(one), read(other)])
    np.testing.assert_array_equal(read(one + one + other), whole)
    for start, end in [(0.5, 1), (1.5, 5), (2, 4), (4.5, 7)]:
        span = read(one + one + other, start=start, end=end)
        assert np.std(span - whole[int(start * RATE) : int(end * RATE)]) < 0.03


def test_a_chain_goes_on_after_a_broken_link(read):
    link, warnings = saved(sweep(), **OPUS), []
    np.testing.assert_array_equal(read(link + link[:60] + link, warnings.append), np.tile(read(link), 2))
    assert len(warnings) == 1 and "cannot be read" in warnings[0]


@pytest.mark.parametrize("tail", [b"", LIST], ids=["bare", "tagged"])
@pytest.mark.parametrize("size", [0, 8000, 0xFFFFFFFF])
@pytest.mark.parametrize(
    "options", [{}, {"subtype": "FLOAT"}, {"subtype": "ULAW"}, {"format": "RF64"}, {"endian": "BIG"}], ids=str
)
def test_a_wav_header_with_the_wrong_length(read, options, size, tail):
    clean, warnings = saved(sweep(), **options), []
    data, order = bytearray(clean), ">" if "endian" in options else "<"
    if "format" in options:
        struct.pack_into("<QQQ", data, 20, size, size, size // 2)
    else:
        struct.pack_into(order + "I", data, 4, size)
        struct.pack_into(order + "I", data, data.index(b"data") + 4, size)
    if order == ">" or size == 0xFFFFFFFF:
        tail = b""
    np.testing.assert_array_equal(read(data + tail, warnings.append), read(clean))
    assert ["holds more" in warning for warning in warnings] == [True] * (size == 8000)
    np.testing.assert_array_equal(read(data + tail, start=1, end=1.5), read(clean, start=1, end=1.5))


@pytest.mark.parametrize("frames", [0, 4000])
@pytest.mark.parametrize(("format", "subtype"), [("AIFF", "PCM_16"), ("AIFF", "ULAW"), ("W64", "PCM_16")])
def test_other_headers_with_the_wrong_length(read, format, subtype, frames):
    clean, size = saved(sweep(), format=format, subtype=subtype), frames * (1 if subtype == "ULAW" else 2)
    data = bytearray(clean)
    if format == "AIFF":
        struct.pack_into(">I", data, data.index(b"COMM") + 10, frames)
        struct.pack_into(">I", data, data.index(b"SSND") + 4, 8 + size)
    else:
        struct.pack_into("<Q", data, data.index(b"data") + 16, 24 + size)
    np.testing.assert_array_equal(read(data, lambda _: None), read(clean))


@pytest.mark.parametrize("tail", [b"ANNO" + struct.pack(">I", 8000) + b"note" * 2000, ID3 * 30], ids=len)
def test_what_follows_an_aiff_is_not_taken_for_sound(read, tail):
    clean = saved(sweep(), format="AIFF")
    np.testing.assert_array_equal(read(clean + tail), read(clean))


@pytest.mark.parametrize("tail", [LIST, LIST[:6000], ID3 * 30, bytes(9000), b"stray"], ids=len)
def test_what_follows_a_wav_is_not_taken_for_sound(read, tail):
    np.testing.assert_array_equal(read(saved(sweep()) + tail), read(saved(sweep())))


@pytest.mark.parametrize("tags", [ID3, ID3 + ID3 + bytes(40)], ids=len)
@pytest.mark.parametrize("format", ["WAV", "FLAC", "AIFF", "OGG"])
def test_a_file_behind_an_id3_tag(read, format, tags):
    clean = saved(sweep(), format=format)
    np.testing.assert_array_equal(read(tags + clean), read(clean))
    np.testing.assert_array_equal(read(tags + clean, start=1), read(clean, start=1))


@pytest.mark.parametrize("scale", [1, 32768])
@pytest.mark.parametrize(("wild", "count"), [(20, 1), (-1e4, 1), (1e30, 40)])
def test_wild_samples_do_not_silence_the_rest(read, scale, wild, count):
    samples, expected, warnings = sweep() * scale, sweep(), []
    samples[900 : 900 + count], expected[900 : 900 + count] = wild * scale, 0
    np.testing.assert_array_equal(read(saved(samples, subtype="FLOAT"), warnings.append), expected)
    assert len(warnings) == 1 and f"{count} wild sample" in warnings[0]


@pytest.mark.parametrize(
    ("format", "codec"), [("mp4", "aac"), ("matroska", "libopus"), ("mp3", "libmp3lame")]
)
def test_tags_that_are_not_utf_8(read, format, codec):
    data = muxed(format, codec, [0], tags={"title": "cafe au lait"})
    assert b"cafe au" in data
    np.testing.assert_array_equal(read(data.replace(b"cafe au", b"caf\xe9 \xff\xfe")), read(data))
