import numpy as np
import pytest

from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.feature_cache import remove_features
from soundalike.hmm.features.cache import cached_features
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.spectral import Spectral

WHOLE = Utterance("a", "a.wav")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path))


def fetch(checksum, value, utterance=WHOLE, kind="mfcc"):
    return cached_features(
        Segment(utterance, checksum, 1.0), Spectral(kind), lambda: Features(np.full(1000, value, np.float16))
    ).values[0]


def test_features_are_computed_once_for_each_audio_span_and_front_end():
    assert [fetch("aa", 1), fetch("aa", 2, Utterance("other name", "moved.wav"))] == [1, 1]
    assert [
        fetch("bb", 3),
        fetch("aa", 4, kind="fbank"),
        fetch("aa", 5, Utterance("a", "a.wav", start=0.0)),
    ] == [3, 4, 5]
    remove_features("aa")
    assert [fetch("aa", 6), fetch("bb", 7)] == [6, 3]


def test_the_cap_drops_the_least_recently_used(tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_CACHE_GB", "0.00002")
    for n in range(30):
        fetch(f"{n:02}", n)
        assert fetch("00", 99) == 0
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.npy")) <= 20_000
    assert [fetch("29", 99), fetch("01", 99)] == [29, 99]


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    fetch("aa", 1)
    (entry,) = tmp_path.rglob("*.npy")
    entry.write_bytes(entry.read_bytes()[:300])
    assert fetch("aa", 2) == 2
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(entry))
    assert fetch("aa", 3) == 3
