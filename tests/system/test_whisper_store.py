"""A store on Whisper, from the first correction on. It needs the hub and real speech."""

import pytest
from speech import rows_of, write_table

import soundalike

TINY = "openai/whisper-tiny"


@pytest.fixture(scope="module")
def rows(speech_data):
    return rows_of(speech_data / "accent-train.tsv")[::95]


@pytest.fixture(scope="module")
def store(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whisper")
    built = soundalike.build(write_table(folder / "c.tsv", rows[:1]), store=folder / "store", front_end=TINY)
    assert "too little speech to tell" in built.store.summary()
    return folder / "store"


def test_a_store_of_one_utterance_does_no_harm_to_other_speech(speech_data, store, tmp_path):
    table = write_table(tmp_path / "c.tsv", rows_of(speech_data / "libri-train.tsv")[:300:100])
    assert soundalike.evaluate(table, store=store).wer <= soundalike.evaluate(table, model=TINY).wer + 0.01
    assert any(
        word.pretrained and not word.exemplars for word in soundalike.transcribe(table, store=store)[0].words
    )


def test_a_sweeps_cells_share_the_decoder_and_keep_their_own_words(rows, store, tmp_path):
    table = write_table(tmp_path / "c.tsv", rows[1:4])
    recipe = f"[corpora.a]\nstore = '{store}'\ntest = 'c.tsv'\n[decode]\nexemplars = ['on', 'off']\n"
    (tmp_path / "sweep.toml").write_text(recipe)
    for cell in soundalike.sweep(tmp_path / "sweep.toml", output=tmp_path / "out", address="none"):
        alone = soundalike.evaluate(table, store=store, settings=cell.settings)
        assert cell.evaluation.utterances == alone.utterances


def test_corrections_help_on_new_speech(speech_data, tmp_path):
    rows = rows_of(speech_data / "an4-train.tsv")
    soundalike.build(write_table(tmp_path / "a.tsv", rows[:-100:6]), store=tmp_path / "store", front_end=TINY)
    assert not soundalike.add(
        write_table(tmp_path / "b.tsv", rows[3:-100:60]), store=tmp_path / "store"
    ).left_out
    table = write_table(tmp_path / "c.tsv", rows[-80::4])
    assert (
        soundalike.evaluate(table, store=tmp_path / "store").wer
        < soundalike.evaluate(table, model=TINY).wer / 2
    )
