"""Sort the first pass's word errors by their cause (Chase 1997).

Each run of errors is put right on its own, and both texts are aligned under the scores that the search saw.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from harness import Bench, main
from listening import listening, speech_of

from soundalike.hmm.acoustic_scores import mix
from soundalike.hmm.acoustics.alignment import best_alignment
from soundalike.hmm.acoustics.states import SILENCE, UNIT
from soundalike.hmm.config import Config
from soundalike.hmm.engine import search
from soundalike.hmm.model import Model
from soundalike.hmm.training.statistics import transcript_graph
from soundalike.scoring.edits import align_words
from soundalike.stages import directly
from soundalike.text.normalisation import normalise

CAUSES = ("vocabulary", "search", "language model", "acoustics", "both")


def _costs(model: Model, config: Config, scores: np.ndarray, words: Sequence[str]) -> np.ndarray:
    """Acoustic and linguistic."""
    graph = transcript_graph(words, model.lexicon.pronunciations, model.states.unit_ids)
    # Scaled, so that the aligner's own cost of a pause is small beside them.
    found = best_alignment(graph, 10 * scores, model.states.of(graph.phones))
    if found is None:
        return np.full(2, np.inf)
    sound = -scores[np.arange(len(scores)), found.labels(model.states)].sum(dtype=float)
    pauses = config.first_pass.silence_cost * (found.phones[:, UNIT] == SILENCE).sum()
    return np.array(
        [
            sound + pauses,
            model.language(None).word_costs(words).sum() + config.first_pass.word_cost * len(words),
        ]
    )


def causes(model: Model, config: Config, frames: np.ndarray, reference: Sequence[str]) -> Iterator[str]:
    """One for each error."""
    best = search(model, config.changed({"templates": 0}), frames, None, directly)
    scores = mix([*config.weights.values()], best.scores)
    heard = [model.language(None).words[word] for word in best.lattice.words(best.path)]
    own, place = _costs(model, config, scores, heard), 0
    for right, group in groupby(align_words(reference, heard), lambda pair: pair[0] == pair[1]):
        pairs = list(group)
        said, start = [word for word, _ in pairs if word], place
        place += sum(word is not None for _, word in pairs)
        if right:
            continue
        if any(word not in model.lexicon.pronunciations for word in said):
            cause = "vocabulary"
        else:
            sound, language = _costs(model, config, scores, heard[:start] + said + heard[place:]) - own
            blamed = "language model" if sound <= 1e-3 else "acoustics" if language <= 0 else "both"
            cause = "search" if sound + language < 0 else blamed
        yield from [cause] * len(pairs)


def _sort(bench: Bench, store: Path, corpus: str) -> None:
    found, words = Counter[str](), 0
    with listening(store) as (model, config):
        for utterance in bench.utterances(corpus):
            reference = normalise(utterance.text or "")
            speech, extract = speech_of(model, utterance)
            found.update(causes(model, config, model.frames(extract(speech.samples)), reference))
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
