import tracemalloc

import numpy as np
import pytest
from speech import TRAIN

import soundalike
from soundalike.jobs.steps import load
from soundalike.retrieval.index import empty_index, train_quantiser


def test_the_cells_of_several_grids_are_counted_before_they_are_made(tmp_path):
    grid = f"[[decode]]\nword_cost = {list(range(30))}\nneighbours = {list(range(1, 51))}\nbeam = {list(range(5, 45))}\n"
    (tmp_path / "s.toml").write_text("[corpora.a]\ntrain = 't.tsv'\ntest = 'd.tsv'\n" + 3 * grid)
    sweep = soundalike.sweep
    tracemalloc.start()
    with pytest.raises(soundalike.InputError, match="180000 cells"):
        sweep(tmp_path / "s.toml", output=tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.parametrize("index", ["IVF16,RQ2x4", "IVF4096,LSQ2x4", "IVF16,RQ1x9", "IVF16,PQ4+4"])
def test_an_index_that_cannot_be_masked_is_refused_before_any_audio_is_read(tmp_path, monkeypatch, index):
    monkeypatch.setattr(load, "take_in", None)
    with pytest.raises(soundalike.InputError, match=r"cannot be (masked|merged)"):
        soundalike.build(TRAIN, store=tmp_path / "s", front_end="mfcc", index=index, address="none")
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    "index", ["IVF8,SQ4", "IVF8,PQ2x4", "IVF8,PQ8x4fs", "IVF8_HNSW8,Flat", "IMI2x2,Flat"]
)
def test_an_index_that_serves_is_not(index):
    assert not empty_index(index, 16).is_trained
    assert len(train_quantiser(index, np.random.default_rng(0).standard_normal((700, 16))))
