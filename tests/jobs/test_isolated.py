"""A folder with a recording of each word becomes a recogniser for those words."""

import shutil
from collections import Counter

import numpy as np
import pytest
import soundfile
from speech import TEST, TRAIN, files_of, run

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.jobs.build import BuildOptions, plan_build
from soundalike.jobs.steps.load import Reading

NAMES = {"two": "två", "four": "fyra", "six": "sex", "seven": "nummer sju", "nine": "nio"}


@pytest.fixture(scope="module")
def clips(demo_store, tmp_path_factory):
    """Words cut out of the demo's sentences, under other names: one of each to learn, and those of other voices."""
    folder, random = tmp_path_factory.mktemp("words"), np.random.default_rng(0)
    for side, corpus, most in (("known", TRAIN, 1), ("new", TEST, 4)):
        taken = Counter()
        for line in soundalike.align(corpus, store=demo_store):
            for word in line.words:
                if word.word in NAMES and taken[word.word] < most:
                    taken[word.word] += 1
                    samples = read_audio(Utterance("", line.audio, start=word.start, end=word.end), print)
                    pause = random.normal(0, 1e-4, RATE // 2)
                    (place := folder / side / NAMES[word.word]).mkdir(parents=True, exist_ok=True)
                    soundfile.write(place / f"{side}-{taken.total()}.wav", np.r_[pause, samples, pause], RATE)
    return folder / "known", folder / "new"


@pytest.fixture(scope="module")
def store(clips, growing_store):
    before = files_of(growing_store)
    run(
        "build",
        clips[0],
        "--store",
        store := clips[0].parent / "store",
        "--isolated",
        "--posteriors",
        growing_store,
    )
    assert files_of(growing_store) == before
    return store


@pytest.mark.parametrize("method", ["dtw", "word-posteriors", "best"])
def test_one_recording_a_word_is_enough(clips, store, method):
    assert soundalike.evaluate(clips[1], store=store, method=method).wer < 0.2


@pytest.mark.system
def test_words_are_heard_through_whisper_unless_told_otherwise(clips, tmp_path):
    assert (
        plan_build(clips[0], BuildOptions(isolated=True), Reading()).front_end.model == "openai/whisper-small"
    )
    soundalike.build(clips[0], store=tmp_path / "s", isolated=True, front_end="openai/whisper-tiny")
    assert soundalike.evaluate(clips[1], store=tmp_path / "s").wer < 0.2


def test_a_phrase_has_times_and_cites_its_recording(clips, store):
    (recording,) = (clips[0] / "nummer sju").iterdir()
    (heard,) = soundalike.transcribe(recording, store=store)
    assert heard.text == "nummer sju" and 0.3 < heard.words[0].start < 0.6
    assert heard.words[0].exemplars[0].start == pytest.approx(heard.words[0].start, abs=0.03)


def test_the_store_needs_no_lender_and_takes_changes(clips, tmp_path):
    known, store = shutil.copytree(clips[0], tmp_path / "known"), tmp_path / "store"
    (tmp_path / "more").mkdir()
    shutil.move(known / "nio", tmp_path / "more")
    assert soundalike.build(known, store=store, isolated=True, front_end="mfcc").store.words == 5
    assert soundalike.add(tmp_path / "more", store=store).store.words == 6
    assert soundalike.refit(store=store).store.shards == 1
    heard = soundalike.evaluate(clips[0], store=store)
    assert heard.wer == 0 and soundalike.check(store=store) == {}
    (nine,) = soundalike.transcribe(tmp_path / "more", store=store)
    assert soundalike.forget(store=store, utterances=nine.words[0].exemplars[0].utterance).store.words == 5


def test_what_isolated_words_cannot_do_is_refused(clips, store, tmp_path):
    with pytest.raises(soundalike.InputError, match="no decoder"):
        soundalike.transcribe(clips[0], store=store, settings={"garbage": "ends"})
    with pytest.raises(soundalike.InputError, match="is for --isolated"):
        soundalike.build(clips[0], store=tmp_path / "s", posteriors=store)
    with pytest.raises(soundalike.InputError, match="its own front end"):
        soundalike.build(
            clips[0], store=tmp_path / "s", isolated=True, posteriors=store, front_end="wav2vec2"
        )
    with pytest.raises(soundalike.InputError, match="isolated"):
        soundalike.align(clips[0], store=store)
