"""Sound that is not speech gives no words. The detector comes before any front end."""

import numpy as np
import soundfile
from sounds import gusts, music
from speech import TEST, rows_of

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance


def texts_of(sounds, store, folder):
    paths = [folder / f"{n}.wav" for n in range(len(sounds))]
    for path, samples in zip(paths, sounds, strict=True):
        soundfile.write(path, samples, RATE)
    return [transcript.text for transcript in soundalike.transcribe(paths, store=store, address="none")]


def test_gusts_and_music_give_no_words(demo_store, tmp_path):
    sounds = [gusts(4), *(music(4, seed) for seed in range(3)), music(40, 3)]
    assert texts_of(sounds, demo_store, tmp_path) == [""] * 5


def test_recorded_noise_gives_no_words(speech_data, demo_store):
    paths = sorted((speech_data / "noise").glob("*.ogg"))
    assert [one.text for one in soundalike.transcribe(paths, store=demo_store, address="none")] == [""] * 4


def test_speech_keeps_its_words_when_quiet_or_inverted(demo_store, demo_transcripts, tmp_path):
    speech = read_audio(Utterance("u", rows_of(TEST)[0]["audio"]), print)
    sounds = [0.03 * speech, np.stack([speech, -speech], axis=1)]
    assert texts_of(sounds, demo_store, tmp_path) == [demo_transcripts[0].text] * 2
