"""Votes of the nearest stored frames (Gemmeke et al. 2009), backed off to a smooth model."""

from dataclasses import dataclass

from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import BACKOFF, PROBES, Observations, Scorer, Scores
from soundalike.retrieval.neighbours import Neighbours, find_neighbours
from soundalike.retrieval.votes import Votes, vote_scores, vote_weights
from soundalike.settings import setting
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class KnnScorer(Scorer):
    name = "knn"
    neighbours: int = setting(48, "Voters for each frame", 1, 2048)
    probes: int = PROBES()
    sharpness: float = setting(0.1, "How fast a vote falls with distance; 0 gives one vote each")
    backoff: float = BACKOFF()
    weight: float = setting(0.0, "Of the neighbours' votes", name="knn_weight")

    @property
    def reads(self) -> str:
        return "posteriors"

    def search(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Neighbours:
        frames, mask = observed.adapted, observed.mask
        return run(find_neighbours, model.shards, model.quantiser, frames, self.neighbours, self.probes, mask)

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        found = self.search(model, observed, run)
        votes = Votes(found.ids, found.labels, vote_weights(found, self.sharpness))
        matrix = vote_scores(votes.labels, votes.weights, observed.posteriors, self.backoff, model.log_priors)
        return Scores(matrix, votes, found.distances[:, 0])
