"""Revising texts, teaching words, and many small additions."""

import pytest
from speech import TEST, TRAIN, files_of, rows_of, run, write_table

import soundalike

ROWS = rows_of(TEST)
NINES = [row for row in ROWS if "nine" in row["text"]]


def test_add_says_what_it_learnt(store_copy, tmp_path):
    row = NINES[0] | {"text": NINES[0]["text"].replace("nine", "nighn")}
    shown = run("add", write_table(tmp_path / "c.tsv", [row]), "--store", store_copy).stdout
    assert "added          1 utterances" in shown and f"new speakers   {row['speaker']}\n" in shown
    assert "new words      nighn  N AY N\n" in shown


@pytest.mark.parametrize("renamed", [False, True])
def test_a_text_is_revised_in_one_commit(store_copy, tmp_path, renamed):
    row = next(row for row in rows_of(TRAIN) if "nine" in row["text"])
    before = soundalike.info(store=store_copy)
    for version, word in enumerate(("nighn", "nyne", "Nyne"), 2):
        revised = row | {"text": row["text"].replace("nine", word), "id": row["id"] + "b" * renamed}
        change = soundalike.add(write_table(tmp_path / "c.tsv", [revised]), store=store_copy, replace=True)
        assert (change.store.version, change.learnt.replaced) == (version, 1)
        assert (change.store.utterances, change.store.words) == (before.utterances, before.words + 1)
    assert not any(b"nighn" in data for data in files_of(store_copy).values())


def test_a_revision_that_does_not_fit_leaves_the_old_text(store_copy, tmp_path):
    before, wrong = files_of(store_copy), rows_of(TRAIN)[0] | {"text": "seven " * 40}
    change = soundalike.add(write_table(tmp_path / "c.tsv", [wrong]), store=store_copy, replace=True)
    assert list(change.left_out) == [wrong["id"]] and files_of(store_copy) == before


def test_small_additions_are_merged(store_copy, tmp_path):
    shards = [
        soundalike.add(write_table(tmp_path / "c.tsv", [row]), store=store_copy).store.shards
        for row in ROWS[:9]
    ]
    assert shards == [2, 3, 4, 5, 6, 7, 8, 2, 3]
    heard = soundalike.transcribe([row["audio"] for row in ROWS[:9]], store=store_copy, method="knn+hmm")
    assert [one.words[0].exemplars[0].utterance for one in heard] == [row["id"] for row in ROWS[:9]]


@pytest.mark.parametrize("sound", ["N AY1 N", "nine"])
def test_a_word_is_taught_by_its_sound_and_forgotten(store_copy, tmp_path, sound):
    before = files_of(store_copy)
    (tmp_path / "words.txt").write_text(f"XyZzy\t{sound}\n")
    learnt = soundalike.add(store=store_copy, words=tmp_path / "words.txt").learnt
    assert learnt.words["xyzzy"][0] == "N AY N"
    (tmp_path / "g.jsgf").write_text(
        "#JSGF V1.0; grammar g; public <a> = (call | enter | xyzzy | one | five)+;"
    )
    heard = soundalike.transcribe(NINES[0]["audio"], store=store_copy, grammar=tmp_path / "g.jsgf")
    assert "XyZzy" in heard[0].written
    assert soundalike.add(store=store_copy, words={"XyZzy": "T UW"}).learnt.words["xyzzy"][0] == "T UW"
    assert run("forget", "--word", "xyzzy", "--store", store_copy).returncode == 0
    assert before.keys() <= files_of(store_copy).keys() and not any(
        b"yzzy" in data.lower() for data in files_of(store_copy).values()
    )


def test_a_phrases_phones_are_shared_among_its_words(store_copy):
    learnt = soundalike.add(store=store_copy, words=[("Reims Gare", "R AE N S G AA R")]).learnt
    assert [ways[0] for ways in learnt.words.values()] == ["G AA R", "R AE N S"]


def test_bad_lists_are_refused_by_their_line(store_copy):
    before = files_of(store_copy)
    with pytest.raises(soundalike.InputError, match=r"item 2 .* 'QQ' is not one of this store's units"):
        soundalike.add(store=store_copy, words=["fine", "tomato\tT AH M QQ T OW"])
    with pytest.raises(soundalike.InputError, match="was not taught 'nine'"):
        soundalike.forget(store=store_copy, words=["nine"])
    assert files_of(store_copy) == before


def test_a_list_is_favoured_for_one_call(store_copy):
    audio = NINES[0]["audio"]
    soundalike.forget(
        store=store_copy,
        utterances=[row["id"] for row in rows_of(TRAIN) if "nine" in row["text"]],
        quick=True,
    )
    before = files_of(store_copy)
    assert "nine" not in soundalike.transcribe(audio, store=store_copy)[0].text
    with soundalike.Recogniser(store_copy, words={"NeunX": "nine"}) as recogniser:
        assert "NeunX" in recogniser.transcribe(audio).written
    assert files_of(store_copy) == before
