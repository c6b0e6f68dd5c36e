"""A method is data: one `Config`. Each stage declares its own settings, and this file only gathers them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from soundalike.errors import InputError, StoreError, unknown
from soundalike.hmm.acoustic_scores import Smoother
from soundalike.hmm.features.denoise import Denoising
from soundalike.hmm.first_pass import FirstPass
from soundalike.hmm.isolated import WholeWords
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.base import ModelSpec, Scorer
from soundalike.hmm.second_pass import COLUMN, Rescoring
from soundalike.hmm.template_search import TemplateSearch
from soundalike.rescoring.combination import Combination
from soundalike.retrieval.labels import Labelling
from soundalike.settings import assigned, setting, walk

_SCORERS = (  # in the order in which they are summed
    "knn:KnnScorer",
    "gmm:GmmScorer",
    "sparse:SparseScorer",
    "hybrid:HybridScorer",
    "kl_hmm:KlScorer",
    "tdnn:TdnnScorer",
)
SCORERS: tuple[Scorer, ...] = tuple(resolve_name(f"soundalike.hmm.scorers.{name}")() for name in _SCORERS)


@dataclass(frozen=True)
class Config:
    """In the pipeline's order. Weights and costs are relative to the language model's."""

    denoising: Denoising = Denoising()
    scorers: tuple[Scorer, ...] = SCORERS
    smoother: Smoother = Smoother()
    doubt: float = setting(12.0, "Beyond it, a state's deficit grows only logarithmically", 1e-3)
    first_pass: FirstPass = FirstPass()
    rescoring: Rescoring = Rescoring()
    template_search: TemplateSearch = TemplateSearch()
    whole_words: WholeWords = WholeWords()
    combination: Combination = Combination()
    confidence: tuple[float, ...] = setting(())  # coefficients that `confidence.calibrate` found

    @cached_property
    def weights(self) -> dict[str, float]:
        """Of the scorers that count, by their settings' names."""
        return {weight_name(scorer): scorer.weight for scorer in self.scorers if scorer.weight}

    @cached_property
    def active(self) -> list[Scorer]:
        """Those scorers, less their weights, which do not change their scores."""
        return [assigned(scorer, {weight_name(scorer): 0.0}) for scorer in self.scorers if scorer.weight]

    @property
    def reads(self) -> set[str]:
        """What is needed of the `Observations`. The mixtures stand in where an arc has no template."""
        return {scorer.reads for scorer in self.active} | ({"likelihoods"} if self.rescoring.on else set())

    @property
    def specs(self) -> list[ModelSpec]:
        smoother = [self.smoother.tdnn] if self.smoother.smoothing == "tdnn" else []
        return [*(spec for scorer in self.active for spec in scorer.specs), *smoother]

    @property
    def acoustic_weight(self) -> float:
        """The weight of all that listens, in the last pass."""
        first, second = sum(self.weights.values()), self.rescoring
        if self.template_search.one_pass:
            return second.template_weight
        both = second.first_pass_weight * first + second.template_weight + second.average_weight
        return both if second.on else first

    def labelling(self, model: Model) -> Labelling:
        """One-pass DTW needs no more than the units, since its templates bring their own contexts."""
        alone = self.template_search
        parts = 1 if alone.one_pass else self.values["word_states"]
        whole_words = alone.word_templates if alone.one_pass else parts
        return Labelling(parts, model.language(self.first_pass.grammar).words[1:] if whole_words else ())

    @cached_property
    def values(self) -> dict[str, Any]:
        """All that a user may change."""
        own = {name: value for name, declared, value in walk(self) if declared.about}
        return own | {COLUMN + name: cost for name, cost in self.rescoring.columns}

    def changed(self, changes: Mapping[str, object]) -> "Config":
        values = {name: checked(name, value) for name, value in changes.items()}
        named = {name.removeprefix(COLUMN): values[name] for name in changes if name.startswith(COLUMN)}
        columns = tuple(sorted((dict(self.rescoring.columns) | named).items()))
        return assigned(self, values | {"columns": columns})

    def to_dict(self) -> dict[str, Any]:
        """As a manifest holds it."""
        return {name: value for name, _, value in walk(self)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Config":
        for name in values.keys() - cls().to_dict().keys():
            raise StoreError(
                f"the store has the setting {name!r}, which this soundalike lacks: upgrade soundalike"
            )
        return assigned(cls(), {name: _frozen(value) for name, value in values.items()})


SETTINGS = {name: declared for name, declared, _ in walk(Config()) if declared.about}


def checked(name: str, value: object) -> Any:
    if name not in SETTINGS and not str(name).startswith(COLUMN):
        raise InputError(unknown("setting", str(name), SETTINGS))
    return SETTINGS.get(name, SETTINGS["speaker_cost"]).checked(name, value)


def weight_name(scorer: Any) -> str:
    return scorer.__dataclass_fields__["weight"].metadata["setting"].name


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
