"""Where the time goes with mfcc and a large vocabulary."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ablation import libri_mfcc
from harness import Bench, Results
from listening import listening

from soundalike.audio.read import RATE, read_audio
from soundalike.hmm import engine as pipeline
from soundalike.scoring.evaluation import Evaluation

_STAGES = {
    "read_audio": "Reading Opus",
    "detect_speech": "Speech detection",
    "features_of": "Features",
    "frames": "Features",
    "find_neighbours": "Neighbour search",
    "log_likelihoods": "Gmms",
    "posteriors": "Network",
    "score": "Votes and scaling",
    "first_pass": "First pass",
    "match_templates": "Templates",
}


def profile(bench: Bench) -> Results:
    """The details are each stage's CPU seconds, less those of the stages within it."""
    spent, seconds = Counter[str](), 0.0

    def timing(stage: Callable[..., Any], *arguments: Any) -> Any:
        before, started = spent.total(), time.process_time()
        result = stage(*arguments)
        own = time.process_time() - started - (spent.total() - before)
        spent[_STAGES.get(stage.__name__, "The rest")] += own
        return result

    with listening(libri_mfcc(bench)) as (model, config):
        for n, utterance in enumerate(bench.utterances("libri-dev/5")):
            speech = timing(pipeline.detect_speech, timing(read_audio, utterance, print), 0.0)
            timing(pipeline.recognise, model, config, speech, model.front_end.extract, timing)
            if n:
                seconds += len(speech.samples) / RATE
            else:
                spent.clear()  # it loaded the model
    return {"best": Evaluation((), "best", seconds, spent.total(), dict(spent.most_common()))}
