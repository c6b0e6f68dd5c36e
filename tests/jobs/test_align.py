"""A text that was not said is not given as certain."""

import numpy as np
import soundfile
from speech import TEST, rows_of, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

ROWS = rows_of(TEST)


def test_wrong_texts_get_low_confidence_and_a_warning_and_right_ones_neither(demo_store, tmp_path, caplog):
    right = soundalike.align(TEST, store=demo_store)
    assert np.mean([word.confidence > 0.5 for t in right for word in t.words]) > 0.97 and not caplog.text
    others = ["stop the music", "channel seven up"]
    rows = [
        row | {"text": others["music" in row["text"] or "stop" in row["text"]]}
        for row in ROWS
        if "call" in row["text"]
    ]
    wrong = soundalike.align(write_table(tmp_path / "c.tsv", rows), store=demo_store)
    assert np.median([word.confidence for t in wrong for word in t.words]) < 0.2
    assert len(rows) > 3 and all(f"{row['id']}: its text does not fit" in caplog.text for row in rows)


def test_words_on_silence_have_no_confidence(demo_store, tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", np.zeros(2 * RATE), RATE)
    (timed,) = soundalike.align(
        write_table(tmp_path / "c.tsv", [{"audio": "a.wav", "text": "call nine"}]), store=demo_store
    )
    assert [word.confidence for word in timed.words] == [
        0,
        0,
    ] and "a: its audio holds no speech" in caplog.text


def test_a_wrong_passage_in_a_long_text_is_named_by_its_times(demo_store, tmp_path, caplog):
    clips = [read_audio(Utterance("", row["audio"]), print) for row in ROWS]
    texts = [row["text"] for row in ROWS]
    soundfile.write(tmp_path / "a.wav", np.concatenate(clips), RATE)
    texts[10:13] = ["hum " * len(" ".join(texts[10:13]).split())]
    (timed,) = soundalike.align(
        write_table(tmp_path / "c.tsv", [{"audio": "a.wav", "text": " ".join(texts)}]), store=demo_store
    )
    start, end = (
        float(time) for time in caplog.text.partition("its audio from ")[2].partition(" s")[0].split(" to ")
    )
    assert sum(map(len, clips[:9])) < start * RATE < end * RATE < sum(map(len, clips[:14]))
    assert all(word.confidence > 0.5 for word in timed.words[:10])


def test_the_written_text_is_the_given_one(demo_store, tmp_path):
    text = f'[noise] "{ROWS[0]["text"].title()}" -- 25!'
    (timed,) = soundalike.align(write_table(tmp_path / "c.tsv", [ROWS[0] | {"text": text}]), store=demo_store)
    assert (timed.written, timed.text) == (text, f"{ROWS[0]['text']} twenty five")
    assert [word.written for word in timed.words[-2:]] == ["25!", ""]
    assert soundalike.Recogniser(demo_store).align(ROWS[0]["audio"], text).words == timed.words
