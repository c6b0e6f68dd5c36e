"""The parts of a store that are trained when first asked for, each named by the settings that shape it."""

from typing import NamedTuple

from soundalike.recognition.methods import FIRST_PASSES
from soundalike.recognition.settings import Settings


class NetworkRecipe(NamedTuple):
    categories: str
    network_context: int
    hidden: int
    layers: int
    epochs: int
    class_samples: int
    realignments: int
    soft_rounds: int

    @classmethod
    def of(cls, settings: Settings) -> "NetworkRecipe":
        return cls(*(getattr(settings, name) for name in cls._fields))

    @property
    def part(self) -> str:
        return "-".join(map(str, ("network", *self)))


class KlRecipe(NamedTuple):
    network: NetworkRecipe
    kl_atoms: int
    kl_states: int

    @classmethod
    def of(cls, settings: Settings) -> "KlRecipe":
        return cls(NetworkRecipe.of(settings), settings.kl_atoms, settings.kl_states)

    @property
    def part(self) -> str:
        return f"kl-{self.kl_atoms}-{self.kl_states}-{self.network.part}"


class DelayRecipe(NamedTuple):
    tdnn_hours: float

    @property
    def part(self) -> str:
        return f"tdnn-{self.tdnn_hours:g}"


class SpectraRecipe(NamedTuple):
    """The clean speech that the noise model codes against."""

    part: str = "spectra"


class RefinerRecipe(NamedTuple):
    """The network that makes clean speech of the noise model's separation."""

    part: str = "refiner"


ScorerRecipe = NetworkRecipe | KlRecipe | DelayRecipe
Recipe = ScorerRecipe | SpectraRecipe | RefinerRecipe
TWIN = "tuning-"  # before a part's name: the same, trained without the speakers that are tuned on


def twin_of(recipe: ScorerRecipe) -> ScorerRecipe:
    """A twin only has to show how far to trust its like, so a costly one is trained for less long."""
    return DelayRecipe(0.4 * recipe.tdnn_hours) if isinstance(recipe, DelayRecipe) else recipe


def is_on_demand(part: str) -> bool:
    return part.startswith(("network-", "kl-", "tdnn-", "spectra", "refiner", TWIN))


def recipes_for(settings: Settings) -> list[Recipe]:
    """Each after those that it rests on."""
    wanted: list[tuple[object, Recipe]] = [
        (settings.hybrid_weight or settings.kl_weight, NetworkRecipe.of(settings)),
        (settings.kl_weight, KlRecipe.of(settings)),
        (settings.tdnn_weight or settings.smoothing == "tdnn", DelayRecipe(settings.tdnn_hours)),
        (settings.noise_model != "off", SpectraRecipe()),
        (settings.noise_model == "refine", RefinerRecipe()),
    ]
    return [recipe for needed, recipe in wanted if needed]


def network_of(method: str) -> NetworkRecipe | DelayRecipe:
    """The one that a first pass with a network has by default."""
    usual = Settings()
    return DelayRecipe(usual.tdnn_hours) if "tdnn_weight" in FIRST_PASSES[method] else NetworkRecipe.of(usual)
