import base64
import io

import numpy as np
import pytest
import soundfile
from PIL import Image

from soundalike.report.media import audio_url, frequency_position, spectrogram_url

TONE = (0.5 * np.sin(2 * np.pi * 2000 * np.arange(8000) / 16000)).astype(np.float32)


def file_of(url):
    return io.BytesIO(base64.b64decode(url.partition(",")[2]))


def test_audio_keeps_its_sound_and_shrinks():
    file = file_of(audio_url(TONE))
    samples, rate = soundfile.read(file)
    assert (rate, len(samples)) == (16000, len(TONE))
    assert np.corrcoef(samples, TONE)[0, 1] > 0.98
    assert len(file.getvalue()) < len(TONE)


def test_a_tone_shows_at_its_time_and_frequency():
    url = spectrogram_url(np.concatenate([np.zeros_like(TONE), TONE]), width=100, height=200)
    brightness = np.asarray(Image.open(file_of(url)).convert("L"))
    assert brightness.shape == (200, 100)
    assert brightness[:, :46].max() < 20
    rows = np.flatnonzero(brightness[:, 75] > 200)
    assert 1 - rows.mean() / 199 == pytest.approx(frequency_position(2000), abs=0.01)
