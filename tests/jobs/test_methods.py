"""The methods that are trained when first asked for, and the settings that every method takes."""

import logging
import os
import shutil

import numpy as np
import pytest
import soundfile
from speech import TEST, TRAIN, files_of, rows_of, with_tiny_networks, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.caches import cache_root
from soundalike.cluster.holder import LocalShards
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.engine import search
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.jobs.steps.choose import Choice, MethodRequest, choosing
from soundalike.stages import directly
from soundalike.storage.store import read_store

ROWS = rows_of(TEST)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("methods")


@pytest.fixture(scope="module")
def corpus(folder):
    return write_table(folder / "train.tsv", rows_of(TRAIN)[::2])


@pytest.fixture(scope="module")
def few(folder):
    return write_table(folder / "few.tsv", ROWS[::3])


@pytest.fixture(scope="module")
def rumble(folder):
    """Two recordings of one kind of noise, which swells and fades."""
    for seed in range(2):
        time, white = np.arange(8 * RATE) / RATE, np.random.default_rng(seed).normal(size=8 * RATE)
        noise = np.convolve(white, np.ones(6), "same") * (1.3 + np.sin(7 * time + seed))
        soundfile.write(folder / f"noise{seed}.wav", noise / 40, RATE)
    return folder / "noise0.wav", folder / "noise1.wav"


@pytest.fixture(scope="module")
def store(folder, corpus, rumble):
    """Of three shards. The tests only add methods to it."""
    soundalike.build(corpus, store=folder / "store", front_end="mfcc", shards=3, noise=rumble[0])
    return with_tiny_networks(folder / "store")


@pytest.mark.parametrize("method", ["sparse", "sparse+template", "hybrid", "kl-hmm", "knn+hmm+tdnn"])
def test_a_method_is_trained_once_and_the_store_stays_as_it_is(store, method, caplog):
    before, first = files_of(store), soundalike.evaluate(TEST, store=store, method=method)
    caplog.set_level(logging.INFO, "soundalike")
    assert soundalike.evaluate(TEST, store=store, method=method).utterances == first.utterances
    assert first.wer < 0.1 and "Tuning" not in caplog.text and files_of(store) == before


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("sparse", {"solver": "signed", "atom_search": "exact", "window_step": 5}),
        ("sparse", {"solver": "nearest", "window": 10, "smoothing": "priors"}),
        ("sparse", {"votes": "window", "window_step": 2}),
        ("sparse", {"collection": 2000, "collection_kind": "distinct", "word_states": 8, "window_step": 2}),
        ("sparse", {"word_states": 1, "window": 20, "durations": "percentile", "word_cost": 3}),
        ("kl-hmm", {"kl_atoms": 200}),
        (
            "hybrid",
            {
                "categories": "broad",
                "hidden": 48,
                "class_samples": 200,
                "epochs": 12,
                "first_targets": "even",
            },
        ),
        ("knn+hmm", {"adaptation": 4, "exit_share": 0.05, "lattice_beam": 20}),
        ("knn+hmm+template", {"durations": "2sd", "garbage": "ends"}),
        ("template", {"durations": "percentile", "duration_percentile": 30, "garbage": "between"}),
    ],
)
def test_a_variant_recognises_and_each_of_its_settings_counts(store, few, method, settings):
    def lattices(changes):
        with choosing(Choice(store, request=MethodRequest(method, changes))) as setup:
            opened = setup.store
            model = Model(opened).serving(LoadedShards.of(LocalShards(opened), opened.fitted.states))
            frames = model.frames(model.front_end.extract(speech))
            return search(model, setup.options.settings, frames, None, directly).costs.tolist()

    assert soundalike.evaluate(few, store=store, method=method, settings=settings).wer < 0.25
    speech = read_audio(Utterance("", ROWS[0]["audio"]), print)
    speech = np.r_[
        np.convolve(np.random.default_rng(0).normal(size=RATE // 3), np.hanning(9), "same") / 30, speech
    ].astype("f")
    whole = lattices(settings)
    assert [
        name for name in settings if lattices({k: v for k, v in settings.items() if k != name}) == whole
    ] == []


def test_sparse_codes_cite_their_exemplars(store, few):
    heard = soundalike.transcribe(few, store=store, method="sparse")
    texts = {row["id"]: row["text"].split() for row in rows_of(TRAIN)}
    assert np.mean([w.word in texts[w.exemplars[0].utterance] for t in heard for w in t.words]) > 0.9


@pytest.mark.system
def test_sparse_codes_and_training_on_demand_are_the_same_on_ray(store, few, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    for method in ("sparse", "knn+hmm+hybrid+template"):
        heard = soundalike.transcribe(few, store=store, method=method)
        assert soundalike.transcribe(few, store=copy, method=method, address="local") == heard


def test_what_was_trained_is_kept_in_the_cache_until_a_forget(store_copy, few, caplog, tmp_path, monkeypatch):
    def heard():
        caplog.clear()
        return soundalike.transcribe(few, store=store_copy, method="hybrid"), "Training" in caplog.text

    caplog.set_level(logging.INFO, "soundalike")
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "cache"))
    before = files_of(with_tiny_networks(store_copy))
    first, trained = heard()
    assert trained and heard() == (first, False)
    assert files_of(store_copy) == before and first[0].text == ROWS[0]["text"]
    (kept,) = (cache_root() / "trained").glob("*/*")
    kept.write_bytes(kept.read_bytes().replace(b"layer0", b"layerX"))
    assert heard() == (first, True)
    soundalike.forget(store=store_copy, speakers="ada")
    assert not kept.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"garbage": "betwen"}}, "did you mean 'between'"),
        ({"settings": {"word_states": 2}}, "sparse alone"),
        ({"method": "sparse", "settings": {"solver": "kl"}}, "--front-end posterior"),
        ({"method": "dtw"}, "unknown method"),
        ({"settings": {"dtw_weight": 1}}, "--isolated"),
        ({"snr": 5}, "both the noise and the SNR"),
        ({"noise": "gone.wav", "snr": 5}, "gone.wav"),
        ({"method": "hybrid", "grammar": "gone.gram"}, "gone.gram"),
    ],
)
def test_what_cannot_work_is_refused_before_any_training(store_copy, options, message):
    before = files_of(store_copy)
    with pytest.raises(soundalike.InputError, match=message):
        soundalike.evaluate(TEST, store=store_copy, **options)
    assert files_of(store_copy) == before


@pytest.mark.parametrize("method", ["best", "hmm+template", "template"])
def test_a_grammar_holds_under_every_pass_and_brings_its_own_words(growing_store, tmp_path, method):
    rows = [row for row in ROWS if row["text"].startswith("call")][:3]
    (tmp_path / "g.gram").write_text("public <a> = caul (zero | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9)+;")
    corpus = write_table(tmp_path / "c.tsv", rows)
    heard = soundalike.transcribe(
        corpus,
        store=growing_store,
        method=method,
        grammar=tmp_path / "g.gram",
        settings={"word_templates": 0},
    )
    assert rows and [t.text for t in heard] == [row["text"].replace("call", "caul") for row in rows]


def test_garbage_takes_bursts_between_words(demo_store, tmp_path):
    burst = np.convolve(np.random.default_rng(0).normal(size=RATE // 3), np.hanning(9), "same") / 30
    first, second = (read_audio(Utterance("", row["audio"]), print) for row in ROWS[:2])
    soundfile.write(tmp_path / "a.wav", np.r_[first, burst, first[:800], burst, second], RATE)
    said = f"{ROWS[0]['text']} {ROWS[1]['text']}"

    def heard(**settings):
        return soundalike.transcribe(tmp_path / "a.wav", store=demo_store, settings=settings)[0].text

    # How like a word the burst is depends on where the flat start ended, and that differs between processors.
    assert any(heard(garbage="between", garbage_rank=rank) == said for rank in (20, 10, 5, 3, 2))
    assert heard(garbage="off") != said and heard(garbage="ends", garbage_rank=2) != said


def test_the_noise_models_make_fewer_errors_in_noise_and_leave_clean_speech(store, few, rumble, tmp_path):
    (tmp_path / "r.toml").write_text(
        f"[corpora.a]\nstore = '{store}'\ntest = '{few}'\n"
        f"[decode]\nnoise = '{os.path.relpath(rumble[1], tmp_path)}'\nsnr = [8, 90]\n"
        "noise_model = ['off', 'refine', 'separate', 'mask']"
    )
    cells = soundalike.sweep(tmp_path / "r.toml", output=tmp_path / "o", address="none")
    off, refine, separate, mask, *clean = (cell.evaluation for cell in cells)
    assert max(refine.wer, separate.wer) < 0.7 * off.wer
    assert not mask.failed and mask.utterances != off.utterances  # it expects steady noise
    assert len({one.utterances for one in clean}) == 1
    assert soundalike.evaluate(few, store=store, noise=rumble[1], snr=8).utterances == refine.utterances
    other = soundalike.evaluate(
        few, store=store, noise=rumble[1], snr=8, seed=1, settings={"noise_model": "off"}
    )
    assert other.utterances != off.utterances


def test_forgetting_takes_a_speakers_spectra(store, tmp_path):
    def windows():
        return len(read_store(str(tmp_path / "s")).arrays("spectra")["windows"])

    shutil.copytree(store, tmp_path / "s")
    before = windows()
    soundalike.forget(store=tmp_path / "s", speakers="cleo", quick=True)
    assert 0.85 * before < windows() < 0.97 * before


def test_a_store_of_posteriors(corpus, few, tmp_path):
    about = soundalike.build(corpus, store=tmp_path / "s", front_end="posterior").store
    assert about.front_end == "posterior:mfcc" and about.methods["knn"]["solver"] == "kl"
    for method in ("knn", "knn+template", "template"):
        assert soundalike.evaluate(few, store=tmp_path / "s", method=method).wer < 0.2
    coded = {"knn_weight": 0, "sparse_weight": about.methods["knn"]["knn_weight"], "window_step": 3}
    assert soundalike.evaluate(few, store=tmp_path / "s", method="knn", settings=coded).wer < 0.2
    assert soundalike.add(few, store=tmp_path / "s").left_out == {}
