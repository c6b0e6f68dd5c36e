"""The template methods on real stores."""

import shutil

import numpy as np
import pytest
from browser import page  # noqa: F401
from exemplar_factory import Split
from plain_search import plain_warp
from speech import SPEECH, TEST, TRAIN, rows_of, run, write_table

import soundalike
from soundalike.corpus.utterance import Utterance
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.probe import _measure
from soundalike.jobs.steps.resolve import config_of
from soundalike.recognition.model import Model
from soundalike.recognition.pipeline import search
from soundalike.retrieval.exemplars import Mask
from soundalike.scorers.acoustic_model import Served
from soundalike.stages import directly
from soundalike.storage.exemplars import StoredExemplars, whole
from soundalike.storage.store import read_store
from soundalike.templates import table
from soundalike.templates.matching import Matching, match_lattice

ROWS = rows_of(TEST)
STORED = {row["id"]: row for row in rows_of(TRAIN)}


def test_candidates_are_real_phones_at_their_true_costs_and_respect_a_mask(demo_store):
    store = read_store(str(demo_store))
    exemplars = StoredExemplars(store, whole(store))
    model = Model(store).serving(Served.of(Split([exemplars]), store.fitted.states))
    (segment,) = _measure([Utterance("a", ROWS[0]["audio"])])[1]
    heard = model.frames(features_of(segment, store.front_end))
    lattice, scales = (
        search(model, config_of(store, "hmm"), heard, None, directly).lattice,
        table.own_scales(exemplars, True),
    )
    phones = table.template_table(exemplars, False, ())

    def cost(arc, row):
        frames = heard[lattice.time[lattice.source[arc]] : lattice.time[lattice.target[arc]]]
        span = slice(row[table.START], row[table.END])
        return plain_warp(frames, exemplars.frames[span].astype("f"), scales[exemplars.labels[span]], 1, 2)

    def match(counts, mask=None):
        posteriors = np.ones(len(lattice.unit))
        return match_lattice(model.shards, heard, lattice, posteriors, Matching(*counts, 1, 1, 2), mask)

    found, exact = match((20, 0, 0)), []
    for arc in np.flatnonzero(found.span_of >= 0)[:8]:
        first = found.first[found.span_of[arc]]
        assert found.table[first, table.UNIT] == lattice.unit[arc]
        assert found.cost[first] == pytest.approx(cost(arc, found.table[first]), rel=1e-4)
        exact.append(
            found.cost[first]
            < 0.01 + min(cost(arc, row) for row in phones[phones[:, table.UNIT] == lattice.unit[arc]])
        )
    assert np.mean(exact) >= 0.75
    assert len(match((2, 5, 5)).cost) > len(match((2, 5, 0)).cost) > len(match((2, 0, 0)).cost)
    ada = table.codes(["ada"])[0]
    assert ada in found.table[:, -1] and ada not in match((20, 5, 5), Mask("speaker", "ada")).table[:, -1]


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("hmm+template", {}),
        ("template", {"word_templates": 0}),
        ("template", {"word_templates": 1, "filter_neighbours": 0}),
    ],
)
def test_words_cite_templates_of_themselves(growing_store, method, settings):
    heard = soundalike.transcribe(TEST, store=growing_store, method=method, settings=settings)
    assert np.mean([t.text == row["text"] for t, row in zip(heard, ROWS, strict=True)]) >= 0.85
    words = [word for transcript in heard for word in transcript.words]
    assert (
        np.mean([any(w.word in STORED[e.utterance]["text"].split() for e in w.exemplars) for w in words])
        > 0.9
    )


def test_the_gender_cost_lengthens_runs_of_one_gender(growing_store):
    def run_length(cost):
        settings = {"gender_cost": cost, "speaker_cost": 0, "join_cost": 0}
        return soundalike.evaluate(
            TEST, store=growing_store, method="hmm+template", settings=settings
        ).details["same_gender_run"]

    assert run_length(50) > 1.5 * run_length(0)


@pytest.fixture(scope="module")
def movable(tmp_path_factory):
    """A store with no genders and a column of rooms, whose audio can be taken away."""
    folder = tmp_path_factory.mktemp("movable")
    shutil.copytree(SPEECH, folder / "audio")
    rows = [
        {
            "audio": f"audio/{row['id']}.opus",
            "text": row["text"],
            "speaker": f"<i>{row['speaker']}",
            "room": n % 2,
        }
        for n, row in enumerate(list(STORED.values())[::2])
    ]
    table = write_table(folder / "rooms.tsv", rows)
    soundalike.build(table, store=folder / "store", front_end="mfcc", cost_columns=["room"], address="none")
    return folder, {row["audio"][6:-5]: row["room"] for row in rows}


def test_any_column_can_cost_and_an_unknown_gender_costs_nothing(movable):
    folder, room = movable

    def heard(**settings):
        return soundalike.transcribe(
            TEST, store=folder / "store", method="knn+hmm+template", settings=settings
        )

    def mixed(cost):
        return sum(
            len({room[e.utterance] for e in w.exemplars}) > 1
            for t in heard(**{"column.room": cost})
            for w in t.words
        )

    assert soundalike.info(store=folder / "store").methods["knn+hmm+template"]["column.room"] > 0
    assert mixed(100) < mixed(0) / 4
    assert heard(gender_cost=100) == heard(gender_cost=0)
    with pytest.raises(soundalike.InputError, match="did you mean 'room'"):
        heard(**{"column.rom": 1})


def test_explain_plays_its_sources_and_survives_their_moving(movable, tmp_path, page):  # noqa: F811
    folder, _ = movable

    def shown():
        arguments = [
            "--store",
            folder / "store",
            "--output",
            tmp_path / "page.html",
            "--method",
            "knn+hmm+template",
        ]
        assert run("explain", ROWS[0]["audio"], *arguments).stdout.strip() == ROWS[0]["text"]
        page.goto((tmp_path / "page.html").as_uri())
        return page.inner_text("body"), (tmp_path / "page.html").read_text().count("data:audio")

    text, sounds = shown()
    assert all(word in text for word in ROWS[0]["text"].split()) and "<i>" in text and "moved" not in text
    (folder / "audio").rename(folder / "elsewhere")
    text, fewer = shown()
    assert "moved" in text and "<i>" in text and fewer < sounds
