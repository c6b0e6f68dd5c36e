import csv
import json
from contextlib import suppress
from pathlib import Path

import pyarrow.parquet
import pytest
from browser import page  # noqa: F401
from hypothesis import given
from hypothesis import strategies as st
from speech import TEST, TRAIN, rows_of, run, write_table

import soundalike
from soundalike.hmm.config import SETTINGS, Config, checked
from soundalike.hmm.features.front_ends import front_end_named
from soundalike.hmm.features.spectral import KINDS
from soundalike.hmm.scorers import knn
from soundalike.jobs import batch as batching
from soundalike.jobs.steps import cell_tuning
from soundalike.jobs.steps.recipe import read_recipe
from soundalike.storage.commits import changing

CORPUS = '[corpora.a]\ntrain = "t.tsv"\ntest = "d.tsv"\n'


def recipe(tmp_path, text):
    (tmp_path / "recipe.toml").write_text(text)
    return tmp_path / "recipe.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CORPUS + "[decode]\nbaem = [1, 2]", "unknown decode setting 'baem'; did you mean 'beam'"),
        (CORPUS + "[build]\nfrontend = 'mfcc'", "did you mean 'front_end'"),
        (CORPUS + "[decoder]", "did you mean 'decode'"),
        (CORPUS + "lexcon = 'x'", "did you mean 'lexicon'"),
        (CORPUS + "[decode]\nmethod = ['knn', 'hm']", "did you mean 'hmm'"),
        (CORPUS + "[decode]\nneighbours = 1.5", "whole number"),
        (CORPUS + "[decode]\nbeam = []", "lists no values"),
        (CORPUS + "folds = 3", "one of test and folds"),
        (CORPUS + "lm = '${NO_SUCH_VARIABLE}/x'", "environment variable NO_SUCH_VARIABLE"),
        (CORPUS + "[decode]\nsolver = 'sined'", "did you mean 'signed'"),
        (CORPUS + "[decode]\nsnr = [0, 5]", "both noise and snr"),
        ("[decode", "line 1|end of document"),
        ("", "names no corpus"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, text, message):
    with pytest.raises(soundalike.InputError, match=message):
        soundalike.sweep(recipe(tmp_path, text), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


KEYS = st.sampled_from(
    ["[corpora.a]", "[[corpora]]", "[decode]", "[[decode]]", "[build]", "[corpora.b.train]"]
)
NAMES = st.sampled_from(
    [
        "train",
        "test",
        "folds",
        "beam",
        "method",
        "minutes",
        "decode",
        "corpora",
        "title",
        "noise",
        "snr",
        "seed",
        "garbage",
        "contexts",
        "grammar",
    ]
)
VALUES = st.sampled_from(["1", "nan", "'x'", "[]", "[[1]]", "{a=1}", "true", "[1, 'knn']", "1979-05-27"])


@given(st.sampled_from(sorted(SETTINGS)), st.text(max_size=5) | st.floats() | st.integers() | st.none())
def test_any_value_is_a_setting_or_refused(name, value):
    try:
        assert Config().changed({name: value}).values[name] == checked(name, checked(name, value))
    except soundalike.InputError as error:
        assert name in str(error)


@given(
    st.sampled_from(KINDS),
    st.lists(
        st.sampled_from([*":=,+-9 ", "bands", "order", "rasta", "on", "context", "\0", "²"]), max_size=8
    ),
)
def test_any_description_is_a_front_end_or_refused(kind, pieces):
    with suppress(soundalike.InputError):
        assert front_end_named(kind + "".join(pieces)).kind in KINDS


@given(st.lists(KEYS | st.builds("{} = {}".format, NAMES, VALUES) | st.just(CORPUS), max_size=6))
def test_any_recipe_is_read_or_refused(tmp_path, lines):
    try:
        assert read_recipe(str(recipe(tmp_path, "\n".join(lines)))).corpora
    except soundalike.InputError as error:
        assert "recipe.toml: " in str(error)


def test_cells_share_work_match_evaluate_and_are_not_run_twice(growing_store, tmp_path, monkeypatch):
    rows = rows_of(TEST)[:8]
    test = write_table(tmp_path / "test.tsv", rows)
    text = f"[corpora.a]\nstore = '{growing_store}'\ntest = 'test.tsv'\n[decode]\nmethod = 'knn+hmm'\nneighbours = [5, 20]\n"
    searches, real = [], knn.find_neighbours
    monkeypatch.setattr(knn, "find_neighbours", lambda *a: searches.append(a) or real(*a))

    def sweep(costs):
        searches.clear()
        return soundalike.sweep(
            recipe(tmp_path, f"{text}word_cost = {costs}"), output=tmp_path / "out", address="none"
        )

    cells = sweep([0, -40, 90])
    assert len(cells) == 6 and len(searches) == 2 * len(rows)
    alone = soundalike.evaluate(
        test, store=growing_store, method="knn+hmm", settings={"neighbours": 20, "word_cost": -40}
    )
    assert cells[4].evaluation.utterances == alone.utterances and alone.total.insertions > 0
    with monkeypatch.context() as patch:
        patch.setattr(batching, "decode_batch", None)
        assert sweep([0, -40, 90]) == cells
    write_table(test, [rows[0] | {"text": "changed"}, *rows[1:]])
    assert sweep([0])[0].evaluation.utterances[0].reference == ("changed",)


def test_a_sweep_builds_folds_and_reports_failures_as_rows(tmp_path, page):  # noqa: F811
    write_table(tmp_path / "train.tsv", rows_of(TRAIN)[::3])
    text = """
        title = "<b>Folds</b>"
        [corpora."=1+1"]
        train = "train.tsv"
        folds = 2
        [corpora.lost]
        train = "gone.tsv"
        test = "train.tsv"
        [build]
        front_end = "mfcc"
        [decode]
        method = ["best", "hmm"]
    """
    result = run("sweep", recipe(tmp_path, text), "--output", tmp_path / "out", "--address", "none")
    rows = pyarrow.parquet.read_table(tmp_path / "out" / "results.parquet").to_pylist()
    assert result.returncode == 1 and len(list((tmp_path / "out" / "stores").iterdir())) == 2
    assert [(row["corpus"], row["method"]) for row in rows] == [
        (c, m) for c in ("=1+1", "lost") for m in ("best", "hmm")
    ]
    assert (
        rows[0]["words"] == sum(len(row["text"].split()) for row in rows_of(TRAIN)[::3])
        and rows[0]["wer"] < 0.5
    )
    assert rows[0]["cpu_seconds"] > 0 and rows[0]["peak_memory_mb"] > 50 and rows[0]["version_numpy"]
    assert "gone.tsv" in rows[2]["error"] and rows[2]["wer"] is None
    with open(tmp_path / "out" / "results.csv", encoding="utf-8-sig") as file:
        assert [row["corpus"] for row in csv.DictReader(file)] == ["'=1+1", "'=1+1", "lost", "lost"]
    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert "<b>Folds</b>" in page.inner_text("h1") and "gone.tsv" in page.inner_text("body")


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "recipes").glob("*.toml")), ids=lambda path: path.name
)
def test_the_recipes_are_valid(path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_WORK", "/data")
    monkeypatch.setenv("SOUNDALIKE_DATA", "/data")
    recipe = read_recipe(str(path))
    assert len(recipe.decodes) * len(recipe.builds) > 1 and recipe.corpora[0].options["train"][0].startswith(
        "/data/"
    )


def test_a_tuned_cell_recovers_from_a_poor_start_and_keeps_what_it_names(store_copy, tmp_path, monkeypatch):
    with changing(store_copy) as (writer, store):
        poor = {name: own | {"word_cost": -6.0} for name, own in store.manifest.methods.items()}
        writer.publish(store.changed(methods=poor))
    few = write_table(tmp_path / "few.tsv", rows_of(TEST)[::2])
    text = f"[corpora.a]\nstore = '{store_copy}'\ntest = '{few}'\n[decode]\nmethod = 'knn+hmm'\nknn_weight = 0.01\nhmm_weight = 0.01\ntune = [false, true]"
    plain, tuned = soundalike.sweep(recipe(tmp_path, text), output=tmp_path / "out", address="none")
    assert tuned.evaluation.wer < plain.evaluation.wer / 2
    (kept,) = (json.loads(path.read_text()) for path in (tmp_path / "out" / "tuned").iterdir())
    assert kept["tuned"]["word_cost"] > -6 and kept["tuned"].keys().isdisjoint(kept["given"])
    monkeypatch.setattr(cell_tuning, "tuning", None)
    assert soundalike.sweep(tmp_path / "recipe.toml", output=tmp_path / "out", address="none") == [
        plain,
        tuned,
    ]


def test_a_cell_with_garbage_is_tuned_from_a_start_that_gives_no_words(store_copy, tmp_path):
    with changing(store_copy) as (writer, store):
        mute = {name: own | {"word_cost": 500.0} for name, own in store.manifest.methods.items()}
        writer.publish(store.changed(methods=mute))
    few = write_table(tmp_path / "few.tsv", rows_of(TEST)[::4])
    text = f"[corpora.a]\nstore = '{store_copy}'\ntest = '{few}'\n[decode]\nmethod = 'knn+hmm'\ngarbage = 'between'\ntune = [false, true]"
    plain, tuned = soundalike.sweep(recipe(tmp_path, text), output=tmp_path / "out", address="none")
    assert plain.evaluation.wer > 0.9 and tuned.evaluation.wer < 0.1
