"""Sort the first pass's word errors by their cause (Chase 1997).

Each run of errors is put right on its own, and both texts are aligned under the scores that the search saw.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from harness import Bench, main
from listening import hearing_of, listening

from soundalike.acoustics.alignment import best_alignment
from soundalike.acoustics.states import SILENCE, UNIT
from soundalike.language.text import normalise
from soundalike.recognition.first_pass import first_pass
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.model import Model
from soundalike.recognition.scorers import mixed_scores
from soundalike.recognition.settings import Settings
from soundalike.scoring.edits import align_words
from soundalike.training.rounds import transcript_graph

CAUSES = ("vocabulary", "search", "language model", "acoustics", "both")


def _costs(model: Model, settings: Settings, scores: np.ndarray, words: Sequence[str]) -> np.ndarray:
    """Acoustic and linguistic."""
    graph = transcript_graph(words, model.lexicon.pronunciations, model.states.unit_ids)
    # Scaled, so that the aligner's own cost of a pause is small beside them.
    found = best_alignment(graph, 10 * scores, model.states.of(graph.phones))
    if found is None:
        return np.full(2, np.inf)
    sound = -scores[np.arange(len(scores)), found.labels(model.states)].sum(dtype=float)
    pauses = settings.silence_cost * (found.phones[:, UNIT] == SILENCE).sum()
    return np.array(
        [sound + pauses, model.language.word_costs(words).sum() + settings.word_cost * len(words)]
    )


def causes(hearing: Hearing, settings: Settings, reference: Sequence[str]) -> Iterator[str]:
    """One for each error."""
    model, scores, reading = hearing.model, mixed_scores(hearing, settings), first_pass(hearing, settings)
    heard = [model.language.words[word] for word in reading.lattice.words(reading.path)]
    own, place = _costs(model, settings, scores, heard), 0
    for right, group in groupby(align_words(reference, heard), lambda pair: pair[0] == pair[1]):
        pairs = list(group)
        said, start = [word for word, _ in pairs if word], place
        place += sum(word is not None for _, word in pairs)
        if right:
            continue
        if any(word not in model.lexicon.pronunciations for word in said):
            cause = "vocabulary"
        else:
            sound, language = _costs(model, settings, scores, heard[:start] + said + heard[place:]) - own
            blamed = "language model" if sound <= 1e-3 else "acoustics" if language <= 0 else "both"
            cause = "search" if sound + language < 0 else blamed
        yield from [cause] * len(pairs)


def _sort(bench: Bench, store: Path, corpus: str) -> None:
    found, words = Counter[str](), 0
    with listening(store) as (recogniser, settings):
        for utterance in bench.utterances(corpus):
            reference = normalise(utterance.text or "")
            found.update(causes(hearing_of(recogniser, utterance), settings, reference))
            words += len(reference)
    print(f"{store.name}, {corpus}:", ", ".join(f"{name} {found[name] / words:.1%}" for name in CAUSES))


def libri(bench: Bench) -> None:
    _sort(bench, bench.store("libri"), "libri-dev")


def enrol(bench: Bench) -> None:
    _sort(bench, bench.enrolled(), "enrol-dev")


def accent(bench: Bench) -> None:
    _sort(bench, bench.store("accent"), "accent-dev")


def mfcc(bench: Bench) -> None:
    _sort(bench, bench.store("libri", "mfcc"), "libri-dev")


if __name__ == "__main__":
    main(libri, enrol, accent, mfcc)
