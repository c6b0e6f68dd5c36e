"""The wav2vec2 front end from end to end, on a few minutes of real speech. It needs the hub."""

import pytest
from speech import rows_of, write_table

import soundalike


@pytest.fixture(scope="module")
def store(speech_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoder")
    table = write_table(folder / "few.tsv", rows_of(speech_data / "libri-dev.tsv")[::16])
    soundalike.build(table, store=folder / "store", front_end="wav2vec2", address="none")
    return folder / "store"


def test_the_letters_give_words_that_the_store_lacks(speech_data, store, tmp_path):
    table = write_table(tmp_path / "new.tsv", rows_of(speech_data / "libri-dev.tsv")[8::48])
    with_letters = soundalike.evaluate(table, store=store)
    without = soundalike.evaluate(table, store=store, settings={"letters": "off"})
    assert with_letters.wer < 0.2 and without.wer > 0.5


def test_a_front_end_that_does_not_spell_refuses_letters(demo_store, speech_data):
    with pytest.raises(soundalike.InputError, match="needs a front end that spells"):
        soundalike.evaluate(speech_data / "an4-dev.tsv", store=demo_store, settings={"letters": "on"})
