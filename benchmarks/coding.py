"""The sparse solver beside others. Needs scikit-learn and spams-bin."""

import time
from collections.abc import Callable

import numpy as np
from harness import Bench, main
from threadpoolctl import threadpool_limits

from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.cluster.holder import LocalShards
from soundalike.hmm.model import Model
from soundalike.sparse.coding import Solver, code, unit_rows
from soundalike.sparse.dense import Matrix
from soundalike.sparse.subsets import random_collection
from soundalike.sparse.windows import StoredWindows, View, sliding, whole_windows
from soundalike.storage import exemplars as stored
from soundalike.storage.store import Store, read_store

ATOMS, NONZEROS, WINDOW, PENALTY = 16_000, 30, 10, 0.1


def _targets(bench: Bench, store: Store, length: int, count: int) -> np.ndarray:
    model = Model(store)
    features = (model.front_end.extract(read_audio(one, print)) for one in bench.utterances("an4-dev")[::13])
    windows = np.concatenate([sliding(model.frames(own), length)[1] for own in features])
    return unit_rows(windows[np.random.default_rng(0).choice(len(windows), count, replace=False)])


def _objective(atoms: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.square(targets - weights @ atoms).sum(axis=1) / 2 + PENALTY * np.abs(weights).sum(axis=1)


def objective(bench: Bench) -> None:
    """Four shards on Ray's actors, with exact search and no budget, against SPAMS on one matrix of all windows."""
    import spams

    store = read_store(str(bench.store("an4", "wav2vec2", "--shards", 4)))
    exemplars, targets = stored.StoredExemplars(store, stored.whole(store)), _targets(bench, store, 5, 100)
    starts, windows = sliding(exemplars.frames[:].astype(np.float32), 5)
    whole = Matrix(windows * whole_windows(exemplars, starts, 5)[:, None])
    with connect("local", None, lambda: False) as runner, runner.serve(store) as held:
        for solver in ("signed", "nonnegative"):
            ours = whole.spread(
                code(StoredWindows(held, View(5)), targets, Solver(solver, PENALTY, 200, rounds=0, offers=64))
            )
            theirs = spams.lasso(
                np.asfortranarray(targets.T),
                D=np.asfortranarray(whole.rows.T),
                lambda1=PENALTY,
                pos=solver != "signed",
            )
            ratios = _objective(whole.rows, targets, ours) / _objective(
                whole.rows, targets, theirs.T.toarray()
            )
            print(
                f"{solver}, {len(whole.rows):,} atoms: objectives differ by {abs(ratios - 1).max():.5%} at most"
            )


def solvers(bench: Bench) -> None:
    """Windows of 10 frames of AN4, on one core. The peers stop at 30 steps or atoms, as in the paper."""
    import spams
    from sklearn.linear_model import lars_path

    store = read_store(str(bench.store("an4", "fbank:context=0")))
    held, targets = LocalShards(store), _targets(bench, store, WINDOW, 3000)
    values, starts = StoredWindows(held, View(WINDOW)).atoms(random_collection(held, WINDOW, ATOMS))
    dictionary = Matrix(values[starts[:, None] + np.arange(targets.shape[1])])
    columns = np.asfortranarray(dictionary.rows.T)

    def ours(targets: np.ndarray) -> Callable[[], np.ndarray]:
        codes = code(dictionary, targets, Solver("signed", PENALTY, NONZEROS, rounds=0, offers=64))
        return lambda: dictionary.spread(codes)

    def by_spams(targets: np.ndarray) -> Callable[[], np.ndarray]:
        return spams.lasso(
            np.asfortranarray(targets.T), D=columns, lambda1=PENALTY, L=NONZEROS, numThreads=1
        ).T.toarray

    def by_lars(targets: np.ndarray) -> Callable[[], np.ndarray]:
        options = {
            "method": "lasso",
            "max_iter": NONZEROS,
            "alpha_min": PENALTY / len(columns),
            "return_path": False,
        }
        weights = [lars_path(columns, target, **options)[2] for target in targets]
        return lambda: np.array(weights)

    with threadpool_limits(1):
        for name, solve, count in (
            ("soundalike", ours, 3000),
            ("SPAMS", by_spams, 3000),
            ("LARS", by_lars, 200),
        ):
            solve(targets[:2]) if solve is ours else None
            started = time.process_time()
            found = solve(targets[:count])
            rate, weights = count / (time.process_time() - started), found()[:200]
            value, used = (
                _objective(dictionary.rows, targets[:200], weights),
                np.count_nonzero(weights, axis=1),
            )
            print(
                f"{name}: {rate:.0f} windows a second, objective {value.mean():.5f}, {used.mean():.1f} non-zeros, at most {used.max()}"
            )


if __name__ == "__main__":
    main(objective, solvers)
