"""Real speech from end to end, with no download."""

import random

import pytest
from speech import rows_of, write_table

import soundalike
from soundalike.recognition.config import Config
from soundalike.recognition.methods import untuned_first_pass


@pytest.fixture(scope="module")
def store(speech_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("an4") / "store"
    soundalike.build(speech_data / "an4", store=store, front_end="mfcc", address="none")
    return store


def test_word_errors(speech_data, store):
    """The ceiling leaves a point for other processors' rounding."""
    assert soundalike.evaluate(speech_data / "an4-dev.tsv", store=store).wer <= 0.07


def test_tuning_beats_its_starting_weights(speech_data, store):
    start = untuned_first_pass("knn+hmm", Config(), 0.01).values
    names = ("knn_weight", "hmm_weight", "word_cost", "silence_cost", "temperature", "sharpness", "backoff")
    tuned, untuned = (
        soundalike.evaluate(speech_data / "an4-dev.tsv", store=store, method="knn+hmm", settings=settings).wer
        for settings in ({}, {name: start[name] for name in names})
    )
    assert tuned < 0.9 * untuned


def test_align_flags_swapped_transcripts_and_spares_the_others(speech_data, store, tmp_path, caplog):
    rows = rows_of(speech_data / "an4-dev.tsv")
    chosen = random.Random(0).sample(rows, 20)
    swapped = {row["id"]: other["text"] for row, other in zip(chosen, [*chosen[1:], chosen[0]], strict=True)}
    table = write_table(
        tmp_path / "c.tsv", [row | {"text": swapped.get(row["id"], row["text"])} for row in rows]
    )
    flagged = {t.id for t in soundalike.align(table, store=store) if t.error or f"{t.id}: its" in caplog.text}
    print(
        f"flagged {len(flagged & swapped.keys())} of 20 swapped, and {len(flagged - swapped.keys())} of {len(rows) - 20} others"
    )
    assert len(flagged & swapped.keys()) >= 18 and len(flagged - swapped.keys()) <= 0.02 * (len(rows) - 20)
