"""The template methods on real stores."""

import shutil

import numpy as np
import pytest
from browser import page  # noqa: F401
from exemplar_factory import Split
from plain_search import plain_warp
from scipy.stats import norm
from speech import SPEECH, TEST, TRAIN, rows_of, run, write_table

import soundalike
from soundalike.cluster.holder import LocalShards
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.engine import search, words_of
from soundalike.hmm.evidence import FirstPassResult
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.hmm.templates import table
from soundalike.hmm.templates.lengths import Lengths
from soundalike.hmm.templates.matching import Matching, match_lattice, match_words
from soundalike.hmm.templates.sharpening import sharpened
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.probe import _measure
from soundalike.jobs.steps.resolve import config_of
from soundalike.rescoring.edits import Edit, Origin, text_of
from soundalike.retrieval.exemplars import Mask
from soundalike.stages import directly
from soundalike.storage.exemplars import StoredExemplars, whole
from soundalike.storage.store import read_store
from soundalike.text.normalisation import normalise

ROWS = rows_of(TEST)
STORED = {row["id"]: row for row in rows_of(TRAIN)}


@pytest.fixture(scope="module")
def listening(demo_store):
    store = read_store(str(demo_store))
    exemplars = StoredExemplars(store, whole(store))
    model = Model(store).serving(LoadedShards.of(Split([exemplars]), store.fitted.states))
    (segment,) = _measure([Utterance("a", ROWS[0]["audio"])])[1]
    heard = model.frames(features_of(segment, front_end_of(store)))
    return exemplars, model, heard, search(model, config_of(store, "hmm"), heard, None, directly)


def test_candidates_are_real_phones_at_their_true_costs_and_respect_a_mask(listening):
    exemplars, model, heard, best = listening
    lattice, scales = best.lattice, table.own_scales(exemplars, True)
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


@pytest.mark.parametrize("indexed", [False, True])
def test_whole_words_are_matched_to_recordings_of_themselves(listening, indexed):
    exemplars, model, heard, best = listening
    lattice, spellings = best.lattice, table.codes(ROWS[0]["text"].split())
    times = [
        (lattice.time[lattice.source[arcs[0]]], lattice.time[lattice.target[arcs[-1]]])
        for arcs in lattice.word_spans(best.path)
    ]
    rows = np.vstack([np.column_stack([times, spellings]), [0, 30, *table.codes(["unheard"])]])
    near = np.arange(0, len(exemplars.labels), 7) if indexed else None
    found = match_words(model.shards, heard, rows, Matching(stay_cost=1, skip_cost=2), None, near)
    assert not np.diff(found.first)[found.span_of[-1]]
    for (start, end, spelling), span in zip(rows[:-1], found.span_of, strict=False):
        own = found.table[found.first[span] : found.first[span + 1]]
        stored = slice(*own[0, [table.START, table.END]])
        scales = table.own_scales(exemplars, True)[exemplars.labels[stored]]
        expected = plain_warp(heard[start:end], exemplars.frames[stored].astype("f"), scales, 1, 2)
        assert set(own[:, table.UNIT]) == {spelling}
        assert found.cost[found.first[span]] == pytest.approx(expected, rel=1e-4)


def test_a_sharpened_frame_moves_towards_its_states_likeliest_gaussian(listening):
    exemplars, rows, expected = listening[0], np.arange(0, 20_000, 97), []
    gmms = Gmms.from_arrays(exemplars.mixtures)
    for frame, state in zip(exemplars.frames[rows].astype("f"), exemplars.labels[rows], strict=True):
        own = slice(*gmms.first[state : state + 2])
        densities = norm.logpdf(frame, gmms.means[own], gmms.variances[own] ** 0.5).sum(axis=1)
        mean = gmms.means[own][np.argmax(densities + np.log(gmms.weights[own]))]
        expected.append(0.75 * frame + 0.25 * mean)
    for _ in ("found", "remembered"):
        np.testing.assert_allclose(sharpened(exemplars, rows, 0.25), expected, atol=1e-5)
    np.testing.assert_array_equal(sharpened(exemplars, rows, 0), exemplars.frames[rows])


def test_lengths_follow_the_stored_phones_and_a_stretched_phone_costs_more(listening):
    exemplars, model, _, best = listening
    lengths, phones = Lengths.of(model.shards, model.states), exemplars.phones
    for unit in np.argsort(np.bincount(phones.unit)[1:])[-5:] + 1:
        own = phones.take(np.flatnonzero(phones.unit == unit))
        states = model.states.of(np.column_stack([own.unit, own.position, own.left, own.right]))
        assert lengths.mean[states].mean() == pytest.approx(np.log(own.end - own.start).mean(), abs=0.05)
    usual, slow = (
        lengths.costs(best.lattice._replace(time=best.lattice.time * stretch))[best.path]
        for stretch in (1, 5)
    )
    spoken = best.lattice.unit[best.path] != SILENCE
    assert (slow > usual)[spoken].all() and not slow[~spoken].any()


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


@pytest.fixture(scope="module")
def rivals(listening, demo_store):
    """The right words of new speech, and the stored words' templates."""
    (*_, heard, best), store = listening, read_store(str(demo_store))
    model = Model(store).serving(LoadedShards.of(LocalShards(store), store.fitted.states))
    words = words_of(model, config_of(store, "hmm"), best)
    words = [word.in_seconds(5, model.front_end.frame_seconds) for word in words]
    assert list(text_of(words)) == normalise(ROWS[0]["text"])
    return words, FirstPassResult.of(model, [1], heard, None, best, words, 5).templates


def test_a_stored_word_takes_the_place_of_a_misheard_one_even_in_pieces(rivals):
    words, templates = rivals
    place = int(np.argmax([word.end - word.start for word in words]))
    right, middle = words[place], (words[place].start + words[place].end) / 2
    pieces = [right._replace(word="un", end=middle), right._replace(word="known", start=middle)]
    own = [*words[:place], *pieces, *words[place + 1 :]]
    edits = templates.edits(own)
    best = edits[templates.gains(own, edits).argmax()]
    assert best.key == (place, place + 2, (right.word,))
    assert {one.spelling for one in best.words[0].citations} == {right.word}


def test_no_template_gains_on_right_words(rivals):
    words, templates = rivals
    others = [words[n - 1]._replace(start=word.start, end=word.end) for n, word in enumerate(words)]
    swaps = [
        Edit(n, n + 1, (one,), Origin.TEMPLATE) for n, one in enumerate(others) if one.word != words[n].word
    ]
    assert swaps and (templates.gains(words, [*swaps, *templates.edits(words)]) < 0).all()
    assert templates.edits([]) == []
    assert not templates.matches([words[0]._replace(start=0, end=1)]).any()
