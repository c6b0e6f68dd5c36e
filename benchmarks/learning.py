"""What a store gains, what each of its parts adds, and whether a small or unlike one does harm."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import HERE, Bench, Results, errors_on, figures, stored

import soundalike
from soundalike.engine import Speech
from soundalike.languages.stretches import Phrases
from soundalike.text.cmu import cmu_entries
from soundalike.text.normalisation import normalise
from soundalike.whisper.language import LanguageDetector

CORPORA = ("jargon", "czech", "accent")
SIZES = (1, 20, 200)  # utterances
UNLIKE = ("commonvoice-dev", "libri-dev", "dictation")
PARTS: dict[str, dict[str, Any]] = {
    "The store's text alone": {"method": "text"},
    "Votes alone": {"method": "votes"},
    "Word templates alone": {"method": "words"},
    "All, the default": {},
    "with no context cost": {"context_cost": 0},
    "with a cost for leaving a successor": {"join_cost": 1},
    "with gender and speaker costs": {"gender_cost": 0.3, "speaker_cost": 0.3},
    "with sparse weights": {"weighting": "sparse"},
    "with no templates": {"templates": "off"},
}


def store_of(bench: Bench, corpus: str) -> Path:
    """Ten utterances are built, and the rest added."""
    if not (store := bench.work / corpus).exists():
        every = bench.utterances(f"{corpus}-train")
        draft = stored(bench, f"{corpus}-draft", bench.written(f"{corpus}-first", every[:10]))
        print(
            len(soundalike.add(bench.written(f"{corpus}-rest", every[10:]), store=draft, **HERE).left_out),
            "left out",
        )
        draft.rename(store)
    return store


def gains(bench: Bench) -> Results:
    results = {name: bench.evaluate(f"{name}-dev", store=store_of(bench, name)) for name in CORPORA}
    about = soundalike.info(store=store_of(bench, "jargon"), words=True)
    misheard = {word for text in about.learnt_words or () for word in normalise(text)}
    (after, said), (before, _) = (
        errors_on(one, misheard) for one in (results["jargon"], bench.evaluate("jargon-dev"))
    )
    return results | {
        "misheard": figures(
            before=before, after=after, said=said, mb=about.bytes / 1e6 / (about.seconds / 3600)
        )
    }


def narrow(bench: Bench) -> Results:
    """With no flags `build` tries both engines here."""
    stores = {"an4": {}, "an4-transducer": {"front_end": "parakeet"}}
    return {
        name: bench.evaluate("an4-dev", store=stored(bench, name, bench.table("an4-train"), **own))
        for name, own in stores.items()
    }


def other_languages(bench: Bench) -> Results:
    """Parakeet knows neither. Whisper knows Swahili poorly, and Mboshi not at all."""
    return {
        name: bench.evaluate(f"{name}-dev", store=stored(bench, name, bench.table(f"{name}-train")))
        for name in ("swahili", "mboshi")
    }


def parts(bench: Bench) -> Results:
    return {
        f"{name} {label}": one
        for name in CORPORA
        for label, one in bench.swept(store_of(bench, name), f"{name}-dev", PARTS).items()
    }


@contextmanager
def listening_once() -> Iterator[None]:
    """What the language detector hears does not depend on the store, so it listens to each segment once."""
    heard, listen = dict[int, Phrases](), LanguageDetector.listen

    def once(detector: LanguageDetector, speech: Speech, threads: int = 1) -> Phrases:
        key = hash((speech.start, speech.samples.tobytes()))
        return heard.get(key) or heard.setdefault(key, listen(detector, speech, threads))

    with patch.object(LanguageDetector, "listen", once):
        yield


@listening_once()
def sizes(bench: Bench) -> Results:
    results = {}
    for name in CORPORA:
        every = bench.utterances(f"{name}-train")
        chosen = [every[n] for n in np.random.default_rng(0).permutation(len(every))]
        stores = {
            str(size): stored(bench, f"{name}-{size}", bench.written(f"{name}-{size}", chosen[:size]))
            for size in SIZES
        }
        for size, store in (stores | {"all": store_of(bench, name)}).items():
            results |= {
                f"{name} {size} {test}": bench.evaluate(test, store=store)
                for test in (f"{name}-dev", *UNLIKE)
            }
    return results


def names(bench: Bench) -> Results:
    """Each name that no dictionary has is added in its first training sentence in which the model mishears it."""
    train, test = bench.utterances("jargon-train"), bench.utterances("jargon-dev")
    words = {one.id: normalise(one.text or "") for one in (*train, *test)}
    found = {name.lower() for one in test for name in re.findall(r"\b[A-Z][A-Za-z]{3,}\b", one.text or "")}
    invented = found - cmu_entries().keys()
    plain = [one for one in train if invented.isdisjoint(words[one.id])][:10]
    base, totals = stored(bench, "nameless", bench.written("nameless", plain)), np.zeros(4)
    for name in sorted(invented):
        for one in (one for one in train if name in words[one.id]):
            if (
                name
                not in soundalike.transcribe(
                    bench.written("one", [replace(one, text=None)]), store=base, **HERE
                )[0].text.split()
            ):
                soundalike.add(
                    bench.written("one", [one]), store=(store := bench.copy(base, "named")), **HERE
                )
                table = bench.written("others", (other for other in test if name in words[other.id]))
                (before, said), (after, _) = (
                    errors_on(soundalike.evaluate(table, store=own, **HERE), {name}) for own in (base, store)
                )
                print(name, said, before, after, flush=True)
                totals += 1, said, said - before, said - after
                shutil.rmtree(store)
                break
    return {"names": figures(**dict(zip(("names", "said", "before", "after"), totals, strict=True)))}
