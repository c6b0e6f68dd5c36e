"""What each part of a store is worth: over Whisper's frames on four corpora, and over mfcc on two."""

from pathlib import Path
from typing import Any

from harness import HERE, Bench, Results, stored

import soundalike
from soundalike.hmm.config import SETTINGS

METHODS = ("hmm", "knn+hmm", "sparse", "knn+hmm+template")
SPECTRAL = ("hmm", "hmm+template", "knn+hmm", "knn+hmm+tdnn", "best")
BEAMS = (6, 9)
SIZES = (20, 200)  # utterances of accent-train
ACCENT = "accent-dev/2"
_COMBINATION = ("decoder", "letters", "vocabulary", "exemplars", "decoder_margin")


def mfcc_an4(bench: Bench) -> Results:
    etc = bench.data / "an4" / "etc"
    options = {"front_end": "mfcc", "lexicon": etc / "an4.dic", "lm": etc / "an4.lm"}
    return _spectral(bench, stored(bench, "an4-mfcc", bench.table("an4-train"), **options), "an4-dev")


def mfcc_libri(bench: Bench) -> Results:
    return _spectral(bench, libri_mfcc(bench), "libri-dev")


def libri_mfcc(bench: Bench) -> Path:
    options = {"front_end": "mfcc", "lm_text": bench.data / "text"}
    return stored(bench, "libri-mfcc", bench.table("libri-train"), **options)


def an4(bench: Bench) -> Results:
    return _parts(bench, stored(bench, "an4", bench.table("an4-train")), "an4-dev")


def accent(bench: Bench) -> Results:
    return _parts(bench, accented(bench), ACCENT)


def accented(bench: Bench) -> Path:
    return stored(bench, "accent", bench.table("accent-train"))


def libri(bench: Bench) -> Results:
    store = stored(bench, "libri", bench.table("libri-train/16"), lm_text=bench.data / "text")
    return _parts(bench, store, "libri-dev/8")


def mboshi(bench: Bench) -> Results:
    """Whisper does not know the language, so the store's own words are all that there is."""
    store = stored(bench, "mboshi-third", bench.table("mboshi-train/3"))
    return _alone(bench, store, "mboshi-dev")


def curve(bench: Bench) -> Results:
    every, results = bench.utterances("accent-train"), {}
    for size in SIZES:
        table = bench.written(f"accent-{size}", every[:: len(every) // size][:size])
        store = stored(bench, f"accent-{size}", table)
        results[str(size)] = soundalike.evaluate(bench.table(ACCENT), store=store, **HERE)
    return results


def _spectral(bench: Bench, store: Path, test: str) -> Results:
    cells: dict[str, dict[str, Any]] = {name: {"method": name} for name in SPECTRAL}
    return bench.swept(store, test, cells | {f"beam {beam}": {"beam": beam} for beam in BEAMS})


def _alone(bench: Bench, store: Path, test: str) -> Results:
    return bench.swept(store, test, {name: {"method": name} for name in (*METHODS, "hmm+template")})


def _parts(bench: Bench, store: Path, test: str) -> Results:
    """Each method's own words, and then Whisper's as that method corrects them, under the weights tuned for ``best``."""
    results, methods = _alone(bench, store, test), soundalike.info(store=store).methods
    cells: dict[str, dict[str, Any]] = {"best": {}, "text": {"exemplars": "off"}}
    for name in METHODS:
        own = {key: value for key, value in methods[name].items() if value != methods["best"].get(key)}
        own = {key: value for key, value in own.items() if key in SETTINGS and key not in _COMBINATION}
        # The neighbours' distances tell whether speech is familiar, so they are looked up even where they have no vote.
        cells[f"whisper+{name}"] = own | {"knn_weight": max(methods[name]["knn_weight"], 1e-6)}
    results |= bench.swept(store, test, cells)
    return results | {"whisper": soundalike.evaluate(bench.table(test), **HERE)}
