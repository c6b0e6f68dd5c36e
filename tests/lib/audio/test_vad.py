from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sounds import gusts, music, noise, whispered
from speech import TEST

from soundalike.audio.read import RATE, read_audio
from soundalike.audio.segmentation import spoken_span
from soundalike.audio.vad import holds_speech, speech_spans
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance


@pytest.fixture(scope="module")
def phrases():
    return [read_audio(utterance, pytest.fail) for utterance in read_corpus(TEST, pytest.fail)[::3]]


@pytest.mark.parametrize("seconds", [1, 20])
def test_silence_and_noise_hold_no_speech(seconds):
    time = np.arange(seconds * RATE) / RATE
    hum = sum(np.sin(2 * np.pi * 60 * harmonic * time) / harmonic for harmonic in range(1, 8))
    padded = np.pad(noise(seconds), RATE)
    steady = [noise(seconds, slope) for slope in (0, 1, 2)] + [hum, hum + 0.2 * noise(seconds, 1), padded]
    for samples in [np.zeros(0), time[:9], 0 * time, 0 * time + 1, noise(0.3), gusts(seconds), *steady]:
        assert not holds_speech((0.05 * samples).astype(np.float32))


def test_music_holds_no_speech():
    assert [seed for seed in range(12) if holds_speech(music(5, seed))] == []


def test_a_phrase_is_one_span_however_it_is_heard(phrases):
    for samples in phrases:
        noisy = samples + samples.std() * noise(10)[: len(samples)]
        for heard in (samples, samples * 1e-4, samples * 1e-3 + 0.1, noisy, whispered(samples)):
            assert speech_spans(heard) == [(0, len(samples))]


def test_a_scrap_of_a_word_is_speech(phrases):
    for samples in phrases:
        loudest = max(np.abs(samples).argmax(), 2000)
        assert holds_speech(samples[loudest - 2000 : loudest + 2000])


@pytest.mark.parametrize("level", [1, 0.1])
@pytest.mark.parametrize("sound", [gusts, music, lambda seconds: 0 * noise(seconds)])
def test_long_stretches_of_other_sound_lie_outside_the_spans(phrases, sound, level):
    first, second = (level * samples[slice(*spoken_span(samples))] for samples in phrases[:2])
    parts = [sound(6), first, sound(5), second, sound(4)]
    edges = np.cumsum([len(part) for part in parts])[:4].reshape(2, 2)
    margins = (np.array(speech_spans(np.concatenate(parts))) - edges) * (-1, 1) / RATE
    assert margins.min() > 0 and margins.max() < 1.2


def test_a_short_pause_is_no_gap(phrases):
    samples = np.concatenate([phrases[0], np.zeros(RATE // 2, np.float32), phrases[1]])
    assert speech_spans(samples) == [(0, len(samples))]


def test_threads_get_the_same_spans(phrases):
    inputs = [np.concatenate([gusts(3, n), samples, gusts(3)]) for n, samples in enumerate(phrases)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(speech_spans, inputs)) == list(map(speech_spans, inputs))


@pytest.mark.parametrize("name", ["city", "coffee-shop", "train", "wind"])
def test_real_noise_holds_no_speech(speech_data, name):
    samples = read_audio(Utterance(name, str(speech_data / "noise" / f"{name}.ogg")), pytest.fail)
    for clip in (
        samples,
        samples[slice(*spoken_span(samples))],
        *np.array_split(samples, len(samples) // (2 * RATE)),
    ):
        assert not holds_speech(clip)


@pytest.mark.parametrize(("table", "step"), [("digits", 7), ("an4-dev", 8), ("accent-dev", 25)])
def test_real_speech_is_never_taken_for_noise(speech_data, table, step):
    for utterance in read_corpus(speech_data / f"{table}.tsv", pytest.fail)[::step]:
        samples = read_audio(utterance, pytest.fail)
        noisy = samples + samples.std() * np.resize(noise(10 if step > 7 else 2.5), len(samples))
        assert holds_speech(samples) and holds_speech(samples * 1e-3) and holds_speech(noisy), utterance.id
