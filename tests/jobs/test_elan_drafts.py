"""From ELAN files to drafts in ELAN, with pympi and praatio as the other side."""

import numpy as np
import pympi
import soundfile
from praatio import textgrid
from speech import TEST, rows_of, run, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.text.lexicon import cmudict

ROWS = rows_of(TEST)[:3]


def assert_phones_tile_their_words(words, phones):
    for start, end, word in words:
        own = [phone for phone in phones if start <= phone[0] < end]
        assert tuple(name for *_, name in own) in cmudict().pronunciations[word]
        assert [start, *(phone[1] for phone in own)] == [*(phone[0] for phone in own), end]


def test_spans_drawn_in_elan_come_back_as_one_file_that_is_a_corpus(demo_store, tmp_path):
    clips = [read_audio(Utterance("", row["audio"]), print) for row in ROWS]
    soundfile.write(tmp_path / "story 1.wav", np.concatenate(clips), RATE)
    times = np.cumsum([0, *(len(clip) * 1000 // RATE for clip in clips)]).tolist()
    eaf, people = pympi.Eaf(), ["Ann", "B <&>", "Ann"]
    eaf.add_linked_file("story 1.wav")
    for who in people[:2]:
        eaf.add_tier(f"tx@{who[0]}", part=who)
    for n, who in enumerate(people):
        eaf.add_annotation(f"tx@{who[0]}", times[n], times[n + 1], "")
    eaf.to_file(str(tmp_path / "spans.eaf"))
    (tmp_path / "drafts").mkdir()
    command = "transcribe", "spans.eaf", "--tier", "tx", "--store", demo_store, "--output", "drafts/a.eaf"
    assert run(*command, cwd=tmp_path).returncode == 0

    draft = pympi.Eaf(str(file := tmp_path / "drafts" / "a.eaf"))
    expected = [(times[n], times[n + 1], row["text"], people[n]) for n, row in enumerate(ROWS)]
    texts, words, phones = (
        draft.get_annotation_data_for_tier(f"{one}@Ann") for one in ("text", "words", "phones")
    )
    assert [(a, b, text.lower().rstrip(".")) for a, b, text in texts] == [row[:3] for row in expected[::2]]
    assert draft.get_parameters_for_tier("phones@Ann")["PARENT_REF"] == "words@Ann" and len(words) > 3
    assert_phones_tile_their_words(words, phones)
    again = read_corpus(file, print)
    assert [(round(one.start * 1000), one.speaker) for one in again] == [row[::3] for row in expected]
    assert soundalike.evaluate(file, store=demo_store).wer == 0
    file.write_text(file.read_text().replace("Ann", "Anna"))
    assert "would be overwritten" in run(*command, cwd=tmp_path).stderr


def test_a_textgrid_has_a_tier_of_phones(demo_store, tmp_path):
    table = write_table(tmp_path / "c.tsv", ROWS[:1])
    for job in soundalike.align, soundalike.transcribe:
        job(table, store=demo_store, format="textgrid", output=tmp_path / "a.TextGrid")
        grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), includeEmptyIntervals=False)
        words, phones = (grid.getTier(name).entries for name in ("words", "phones"))
        assert [word.label for word in words] == ROWS[0]["text"].split()
        assert_phones_tile_their_words(words, phones)
