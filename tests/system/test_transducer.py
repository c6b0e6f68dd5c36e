"""The default recogniser with no store: against ``transformers``, and on awkward audio."""

import jiwer
import numpy as np
import pytest
import soundfile
import soxr
from sounds import music
from speech import NAME, rows_of, write_table

import soundalike
from soundalike import transducer
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.engine import detect_speech
from soundalike.text.normalisation import normalise
from soundalike.transducer.model import Parakeet
from soundalike.transducer.search import SearchSettings, search
from soundalike.whisper.language import DEFAULT_DETECTOR, LanguageDetector
from soundalike.whisper.model import Whisper


def sound(path, **span):
    return read_audio(Utterance("", str(path), **span), pytest.fail)


def errors(rows, transcript):
    return jiwer.wer(" ".join(word for row in rows for word in normalise(row["text"])), transcript.text)


@pytest.fixture(scope="module")
def recogniser():
    with soundalike.Recogniser() as loaded:
        yield loaded


@pytest.fixture(scope="module")
def english(speech_data):
    return rows_of(speech_data / "libri-train.tsv")[:400:100]


@pytest.fixture(scope="module")
def czech(speech_data):
    return [row for row in rows_of(speech_data / "czech-train.tsv") if len(row["text"]) > 70][:3]


def test_the_graphs_give_the_frames_and_tokens_of_transformers(english):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    model, samples = Parakeet.named(), sound(english[0]["audio"], end=6)
    name = {"pretrained_model_name_or_path": transducer.DEFAULT_MODEL, "revision": model.revision}
    reference = transformers.ParakeetForTDT.from_pretrained(**name)
    processor = transformers.AutoProcessor.from_pretrained(**name)
    inputs = processor(samples, sampling_rate=RATE, return_tensors="pt")
    with torch.inference_mode():
        theirs = reference.encoder_projector(reference.encoder(**inputs).last_hidden_state)[0].numpy()
        (text,) = processor.batch_decode(reference.generate(**inputs).sequences, skip_special_tokens=True)
    network = model.load()
    ours, _ = network.encoder([samples, samples[:RATE]])
    theirs = theirs[: len(ours)]
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)
    np.testing.assert_array_equal(ours, network.encoder([samples])[0])
    (result,) = search(network, [ours], [()], SearchSettings(1, 0))
    assert normalise("".join(network.vocabulary.pieces[one.token] for one in result.path)) == normalise(text)


def test_the_command_and_the_recogniser_give_the_same_timed_written_words(recogniser, english):
    (heard,) = soundalike.transcribe(english[0]["audio"])
    times = [0, *(time for word in heard.words for time in (word.start, word.end)), heard.duration]
    assert recogniser.transcribe(english[0]["audio"]) == heard and times == sorted(times)
    assert errors(english[:1], heard) < 0.1 and heard.language == "en" and heard.written != heard.text
    assert np.mean([word.confidence for word in heard.words]) > 0.85


def test_a_long_recording_loses_nothing_and_gains_nothing_from_noise_or_music(
    recogniser, english, speech_data
):
    wind = sound(next(speech_data.glob("noise/wind*")), end=10)
    clips = [sound(row["audio"]) for row in english]
    heard = recogniser.transcribe(np.concatenate([music(10, 1), *clips[:2], wind, *clips[2:]]), RATE)
    gust = 10 + sum(map(len, clips[:2])) / RATE
    assert errors(english, heard) < 0.06 and heard.words[0].start > 9.6
    assert not [word for word in heard.words if gust + 0.5 < word.end and word.start < gust + 9.5]


def test_silence_noise_and_no_samples_give_no_words(recogniser, speech_data):
    noises = [sound(path, end=7) for path in sorted(speech_data.glob("noise/*.*")) if path.suffix != ".md"]
    for samples in (np.zeros(3 * RATE, "f"), np.zeros(100, "f"), music(8), *noises):
        assert recogniser.transcribe(samples, RATE).text == ""


def test_quiet_narrow_padded_and_abruptly_cut_speech(recogniser, english):
    samples = sound(english[1]["audio"], end=7)
    words = recogniser.transcribe(samples, RATE).words[:-2]
    said, samples = " ".join(word.word for word in words), samples[: int(words[-1].end * RATE)]
    for changed, rate in (
        (samples, RATE),
        (samples / 300, RATE),
        (soxr.resample(samples, RATE, 8000), 8000),
        (np.pad(samples, 3 * RATE), RATE),
    ):
        assert jiwer.wer(said, recogniser.transcribe(changed, rate).text) < 0.11


def test_single_words_at_8_khz(speech_data, tmp_path):
    table = write_table(tmp_path / "c.tsv", rows_of(speech_data / "digits.tsv")[::47])
    result = soundalike.evaluate(table, language="en")
    assert result.wer <= 0.4 and result.total.deletions <= 3


def test_a_recording_that_changes_language_is_followed(recogniser, english, czech):
    first = sound(english[0]["audio"])
    heard = recogniser.transcribe(
        np.concatenate([first, np.zeros(RATE, "f"), *(sound(row["audio"]) for row in czech)]), RATE
    )
    assert all(word.language == ("en" if word.start < len(first) / RATE else "cs") for word in heard.words)
    assert errors([english[0], *czech], heard) < 0.2


def test_a_named_language_keeps_to_its_letters(recogniser, czech):
    assert "ě" in recogniser.transcribe(czech[0]["audio"], language="Czech").text
    assert set("ěšů").isdisjoint(recogniser.transcribe(czech[0]["audio"], language="en").text)


def test_a_language_that_parakeet_lacks_goes_to_whisper(speech_data, monkeypatch):
    monkeypatch.setattr("soundalike.jobs.steps.choose.OTHER_LANGUAGES_MODEL", "openai/whisper-tiny")
    heard = soundalike.transcribe([row["audio"] for row in rows_of(speech_data / "swahili-train.tsv")[:4]])
    assert {one.language for one in heard} == {"sw"} and all(one.words for one in heard)


def test_a_word_is_weak_evidence_of_its_language_and_a_sentence_is_strong(english):
    detector, samples = (
        LanguageDetector(Whisper.pinned(DEFAULT_DETECTOR), transducer.LANGUAGES),
        sound(english[0]["audio"]),
    )
    word, sentence = (
        np.ptp(detector.listen(detect_speech(samples[: int(seconds * RATE)], 0.0)).scores)
        for seconds in (1.5, 5)
    )
    assert word < 7 < 12 < sentence


def test_listed_names_are_heard_and_written_as_listed(recogniser, named):
    plain, listed = (
        sum(NAME in recogniser.transcribe(row["audio"], words=words).written for row in named)
        for words in (None, [NAME, "Zoq-Fot-Pik"])
    )
    assert plain == 0 and listed >= 3


def test_align_times_a_long_text_and_doubts_a_wrong_one(recogniser, english, tmp_path, caplog):
    clips = [sound(row["audio"]) for row in english]
    soundfile.write(tmp_path / "long.wav", np.concatenate(clips), RATE)
    words = recogniser.align(tmp_path / "long.wav", " ".join(row["text"] for row in english)).words
    owners = np.repeat(np.arange(len(clips)), [len(row["text"].split()) for row in english])
    found = np.searchsorted(np.cumsum(list(map(len, clips))) / RATE, [(w.start + w.end) / 2 for w in words])
    assert np.mean(found == owners) > 0.98 and "does not fit" not in caplog.text
    recogniser.align(clips[0][: 4 * RATE], "please close the door when you go home tonight", RATE)
    assert "does not fit" in caplog.text
