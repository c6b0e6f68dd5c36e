"""Tune a sweep's cells, on speech that is set apart from the store's own."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from soundalike.cluster.runner import Runner
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.hmm.config import Config
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.results import versions
from soundalike.jobs.steps.trainer import HELD_OUT, Trainer
from soundalike.jobs.steps.tune import tuning
from soundalike.storage.manifest import fingerprint
from soundalike.storage.store import Store

Cell = tuple[Config, frozenset[str]]  # with the settings that its recipe names, which stay


def tuned_cells(runner: Runner, folder: str, store: Store, cells: Collection[Cell]) -> Mapping[Cell, Config]:
    """What changed is kept in the folder, for the reader and for the next run."""
    job, changes = [store.contents(), versions()["soundalike"]], {}
    files = {
        cell: locations.join(
            folder, "tuned", fingerprint([job, repr(cell[0]), sorted(cell[1])])[:24] + ".json"
        )
        for cell in cells
    }
    for cell, file in files.items():
        with suppress(InputError, ValueError, KeyError, TypeError):
            changes[cell] = json.loads(locations.read_bytes(file))["tuned"]
    if todo := [cell for cell in files if cell not in changes]:
        store.check_hmm("tune = true")
        trainer = Trainer(runner, store)
        if store.isolated or not trainer.held_out:
            raise InputError("tune = true needs continuous speech, and enough of it to set some apart")
        log.info("Tuning %d cells", len(todo))
        store = trainer.with_parts(store, [spec for config, _ in todo for spec in config.specs], [HELD_OUT])
        plain = [
            (replace(config, first_pass=replace(config.first_pass, grammar=None)), named)
            for config, named in todo
        ]
        with tuning(runner, trainer.held_out_store(store), trainer.held_out) as tuner:
            for (config, named), found in zip(todo, tuner.adjusted(plain), strict=True):
                own = {name: value for name, value in found.values.items() if value != config.values[name]}
                given = {name: config.values[name] for name in sorted(named)}
                locations.write_atomically(
                    files[config, named], json.dumps({"given": given, "tuned": own}).encode()
                )
                changes[config, named] = own
    return {cell: cell[0].changed(own) for cell, own in changes.items()}
