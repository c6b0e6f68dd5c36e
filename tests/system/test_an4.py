"""Real speech from end to end, with no download."""

import random

import pytest
from speech import rows_of, write_table

import soundalike
from soundalike.cluster.connect import connect
from soundalike.hmm.config import Config
from soundalike.hmm.methods import untuned_first_pass
from soundalike.hmm.tuning.select import _try_methods
from soundalike.jobs.steps.trainer import Trainer
from soundalike.jobs.steps.tune import tuning
from soundalike.storage.store import read_store


@pytest.fixture(scope="module")
def store(speech_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("an4") / "store"
    soundalike.build(speech_data / "an4", store=store, front_end="mfcc", address="none")
    return store


def test_word_errors(speech_data, store):
    """Of 921 words, so a point either way is chance, and another processor's rounding can bring it."""
    assert soundalike.evaluate(speech_data / "an4-dev.tsv", store=store).wer <= 0.09


def test_tuning_beats_poor_starting_weights(store):
    """The usual start is already near the best for this corpus."""
    opened = read_store(str(store))
    start = untuned_first_pass("hmm", Config(), 0.01).changed({"hmm_weight": 0.04})
    with connect("none", None, lambda: True) as runner:
        trainer = Trainer(runner, opened)
        with tuning(runner, trainer.held_out_store(opened), trainer.held_out) as tuner:
            tuner.tune("hmm", start)
            trials = tuner._held_out(_try_methods, {"start": start, "tuned": tuner.tuned["hmm"]})
    before, after = (sum(trial[name].counts.errors for trial in trials) for name in ("start", "tuned"))
    print(f"{before} errors before tuning, and {after} after")
    assert after < 0.9 * before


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
