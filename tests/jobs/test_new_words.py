"""A store whose units are letters spells words that it has never seen."""

import json

import pytest
from speech import TEST, TRAIN, rows_of, run, write_table

import soundalike

# The demo's words in a made-up orthography, with a letter for each sound.
SOUNDS = dict(
    zip(
        [
            "AA",
            "AE",
            "AH",
            "AO",
            "AW",
            "AY",
            "EH",
            "ER",
            "EY",
            "IH",
            "IY",
            "OW",
            "UH",
            "UW",
            "CH",
            "TH",
            "SH",
        ],
        "αæəɔåáεœéιίωυúčθš",
        strict=True,
    )
)


def spelled(row):
    from soundalike.text.lexicon import cmudict

    ways = (cmudict().pronunciations[word][0] for word in row["text"].split())
    return row | {
        "text": " ".join("".join(SOUNDS.get(unit, unit[0].lower()) for unit in way) for way in ways)
    }


def test_an_unknown_word_is_spelled_and_marked(tmp_path):
    train = [spelled(row) for row in rows_of(TRAIN) if "nine" not in row["text"]]
    soundalike.build(write_table(tmp_path / "c.tsv", train), store=tmp_path / "s", front_end="mfcc")
    table = write_table(tmp_path / "t.tsv", [spelled(row) for row in rows_of(TEST) if "nine" in row["text"]])
    options = "--store", tmp_path / "s", "--format", "jsonl", "--method", "knn+hmm"
    lines = run("transcribe", table, *options, "--set", "new_word_cost=-2").stdout.splitlines()
    words = [word for line in lines for word in json.loads(line)["words"]]
    known = {word for row in train for word in row["text"].split()}
    assert all(word.get("new", False) == (word["word"] not in known) for word in words)
    assert any(word.get("new") and "á" in word["word"] and word["exemplars"] for word in words)
    assert '"new"' not in run("transcribe", table, *options, "--set", "new_words=off").stdout


def test_a_store_of_phones_cannot_spell(demo_store):
    with pytest.raises(soundalike.InputError, match="units are letters"):
        soundalike.transcribe(TEST, store=demo_store, settings={"new_words": "on"})
