"""Train and tune what `build` did not need, when a run first asks for it, and keep it in the store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.recording import Recording
from soundalike.errors import InputError, StoreError
from soundalike.features.pretrained import fetch_model
from soundalike.jobs import tuning
from soundalike.jobs.choosing import Changes, settings_for
from soundalike.jobs.intake import Location
from soundalike.jobs.progress import log
from soundalike.jobs.scorers import SCORER_SECONDS, start_training, train_mixtures, with_twins
from soundalike.jobs.spectra import with_noise_part
from soundalike.jobs.words import write_language
from soundalike.recognition.methods import SECOND_PASSES
from soundalike.recognition.recipes import TWIN, Recipe, RefinerRecipe, SpectraRecipe, recipes_for, twin_of
from soundalike.recognition.settings import Settings
from soundalike.storage.commits import changing
from soundalike.storage.files import write_part
from soundalike.storage.shards import read_recordings
from soundalike.storage.store import Store, open_store
from soundalike.training import selection

_SMALL_SECONDS = 3600


class Wish(NamedTuple):
    method: str
    changes: Changes
    grammar: Location | None = None


@contextmanager
def open_prepared(store: Location, wish: Wish, workers: int | None, address: str | None) -> Iterator[Store]:
    with open_store(store) as opened:
        is_lacking = lacks(opened, wish)
        fetch_model(opened.front_end)
        if not is_lacking:
            yield opened
            return
    small = sum(shard.seconds for shard in opened.manifest.shards) < _SMALL_SECONDS
    with connect(address, workers, lambda: small) as runner:
        prepare(runner, opened.location, [wish])
    with open_store(store) as opened:
        yield opened


def lacks(store: Store, wish: Wish) -> bool:
    """Raises if the wish cannot be met at all."""
    recipes = recipes_for(settings_for(store, *wish))
    return wish.method not in store.manifest.methods or not all(store.has(recipe.part) for recipe in recipes)


def prepare(runner: Runner, location: str, wishes: Sequence[Wish]) -> None:
    """Commit all that these need."""
    try:
        with changing(location) as (writer, store):
            preparing = _Preparing(runner, store)
            for method in dict.fromkeys(wish.method for wish in wishes):
                preparing.tune(method)
            preparing.train(
                [recipe for wish in wishes for recipe in recipes_for(settings_for(preparing.store, *wish))]
            )
            if preparing.store.identity != store.identity:
                writer.publish(preparing.store)
    except (StoreError, InputError) as error:
        names = ", ".join(dict.fromkeys(wish.method for wish in wishes))
        raise type(error)(
            f"{names} needs more training first, which is kept in the store: {error}"
        ) from error


class _Preparing:
    """It learns from what the store was fitted on, so that forgetting what was added still leaves no trace."""

    def __init__(self, runner: Runner, store: Store) -> None:
        self.runner, self.store = runner, store
        self.shards = (
            tuple(shard for shard in store.manifest.shards if not shard.added) or store.manifest.shards
        )
        self.recordings: list[Recording] = [
            r for shard in self.shards for r in read_recordings(store.location, shard)
        ]
        self.held_out, self.unseen = selection.held_out(self.recordings)
        self.sample = {
            recording.utterance.id for recording in selection.sample(self.recordings, SCORER_SECONDS)
        }

    def tune(self, method: str) -> None:
        if method in self.store.manifest.methods:
            return
        if method in SECOND_PASSES:
            self.tune(SECOND_PASSES[method])
        start = settings_for(self.store, method, None)
        self.train(recipes_for(start), twins=True)
        tuned, rates = tuning.tune_further(self.runner, self._twin(start), self.held_out, method, start)
        manifest = self.store.manifest
        self.store = self.store.changed(
            methods={**manifest.methods, method: tuned.to_dict()},
            fitted={"tuning": manifest.fitted["tuning"] | rates},
        )

    def train(self, recipes: Sequence[Recipe], *, twins: bool = False) -> None:
        """All recipes of one kind at once."""
        for kind in dict.fromkeys(map(type, recipes)):
            started = {}
            for recipe in (recipe for recipe in dict.fromkeys(recipes) if type(recipe) is kind):
                if isinstance(recipe, SpectraRecipe | RefinerRecipe):
                    self.store = with_noise_part(self.runner, self.store, self.recordings, recipe)
                    continue
                for prefix in ("", TWIN) if twins else ("",):
                    if not self.store.has(name := prefix + recipe.part):
                        log.info("Training %s", name)
                        ids = self.sample - self.unseen if prefix else self.sample
                        own = twin_of(recipe) if prefix else recipe
                        started[name] = start_training(self.runner, self._fitted_on(prefix), own, ids)
            parts = {
                name: write_part(self.store.location, self.runner.get(one)) for name, one in started.items()
            }
            self.store = self.store.changed(parts=parts)

    def _fitted_on(self, prefix: str) -> Store:
        return (with_twins(self.store) if prefix else self.store).changed(shards=self.shards)

    def _twin(self, settings: Settings) -> Store:
        twin = self._fitted_on(TWIN)
        seen = [recording.words for recording in self.recordings if recording.utterance.id not in self.unseen]
        language = self.runner.submit(write_language, twin, seen, twin.manifest.fitted["own_share"])
        if settings.sparse_weight or settings.hmm_weight or settings.templates:
            twin = twin.changed(
                parts={"mixtures": train_mixtures(self.runner, twin, self.sample - self.unseen)}
            )
        return twin.changed(parts={"language": self.runner.get(language)})
