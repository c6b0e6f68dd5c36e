from dataclasses import replace

import numpy as np
import pytest
from exemplar_factory import UTTERANCE, split_frames
from scipy.optimize import minimize

from soundalike.retrieval.exemplars import Mask
from soundalike.sparse import kl
from soundalike.sparse.coding import NONE, Solver, code, unit_rows
from soundalike.sparse.dense import Matrix
from soundalike.sparse.subsets import distinct_collection, random_collection
from soundalike.sparse.windows import StoredWindows, View, sliding

PENALTY = 0.05


def example(solver, atoms=150, size=24, seed=0):
    """Atoms that are much alike, as windows of speech are."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(atoms + 6, 8)) @ random.normal(size=(8, size)) + random.normal(
        size=(atoms + 6, size)
    )
    rows = unit_rows(np.exp(rows / 2) if solver == "kl" else rows)
    return Matrix(rows[6:]), rows[:6]


def loss_and_slopes(solver, atoms, target, x, reliable=1):
    """Without the penalty; a slope is how fast more of an atom lowers the loss."""
    if solver == "kl":
        estimate = x @ atoms + kl.FLOOR
        terms = target * np.log(target / estimate + 1e-30) - target + estimate
        return (reliable * terms).sum(), atoms @ (reliable * (target / estimate - 1))
    residual = reliable * (target - x @ atoms)
    return residual @ residual / 2, atoms @ residual


def plain_minimum(solver, atoms, target):
    atoms = np.vstack([atoms, -atoms] if solver == "signed" else [atoms]).astype(float)

    def objective(x):
        loss, slopes = loss_and_slopes(solver, atoms, target, x)
        return loss + PENALTY * x.sum(), PENALTY - slopes

    options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 5000}
    start = np.full(len(atoms), 0.01)
    return minimize(objective, start, jac=True, bounds=[(0, None)] * len(atoms), options=options).fun


@pytest.mark.parametrize("solver", ["nonnegative", "signed", "kl"])
@pytest.mark.parametrize("offers", [3, 200])
def test_codes_are_optimal(solver, offers):
    dictionary, targets = example(solver)
    codes = code(dictionary, targets, Solver(solver, PENALTY, 40, rounds=0, offers=offers))
    for target, x in zip(targets, dictionary.spread(codes), strict=True):
        loss, slopes = loss_and_slopes(solver, dictionary.rows, target, x)
        assert loss + PENALTY * np.abs(x).sum() == pytest.approx(
            plain_minimum(solver, dictionary.rows, target), 1e-4
        )
        slack = 5e-3 if solver == "kl" else 1e-4
        assert (np.abs(slopes) if solver == "signed" else slopes).max() < PENALTY + slack
        assert slopes[x != 0] == pytest.approx(PENALTY * np.sign(x[x != 0]), abs=slack)
    assert (codes.weights < 0).any() == (solver == "signed")


@pytest.mark.parametrize("solver", ["nonnegative", "kl"])
def test_unreliable_entries_are_ignored(solver):
    dictionary, targets = example(solver)
    reliable = np.random.default_rng(1).random(targets.shape) < 0.6
    problem = Solver(solver, PENALTY, 40, rounds=0, offers=64)
    codes = code(dictionary, np.where(reliable, targets, 99), problem, reliable=reliable)
    for target, seen, x in zip(
        unit_rows(targets * reliable), reliable, dictionary.spread(codes), strict=True
    ):
        _, slopes = loss_and_slopes(solver, dictionary.rows, target, x, seen)
        assert slopes.max() == pytest.approx(PENALTY, abs=5e-3)


@pytest.mark.parametrize("solver", ["nonnegative", "signed", "kl"])
def test_a_limit_on_nonzeros_holds_and_costs_little(solver):
    dictionary, targets = example(solver)
    losses = []
    for most in (1, 4, 8, 40):
        weights = dictionary.spread(
            code(dictionary, targets, Solver(solver, PENALTY, most, rounds=0, offers=64))
        )
        assert np.count_nonzero(weights, axis=1).max() <= most
        pairs = zip(targets, weights, strict=True)
        losses.append(
            sum(loss_and_slopes(solver, dictionary.rows, *p)[0] for p in pairs) + PENALTY * abs(weights).sum()
        )
    assert losses == sorted(losses, reverse=True)
    assert losses[2] < 1.25 * losses[3]


@pytest.mark.parametrize("solver", ["nonnegative", "signed", "kl"])
def test_repeated_atoms_empty_targets_and_too_few_dimensions(solver):
    dictionary, targets = example(solver, size=3)
    dictionary = Matrix(np.vstack([dictionary.rows, dictionary.rows, np.zeros((1, 3))]))
    targets[0] = 0
    codes = code(dictionary, targets, Solver(solver, 1e-3, 30, rounds=0, offers=64))
    assert (codes.ids[0] == NONE).all()
    assert dictionary.spread(codes) @ dictionary.rows == pytest.approx(targets, abs=0.06)


@pytest.fixture(scope="module")
def frames():
    return np.random.default_rng(0).normal(size=(12 * UTTERANCE, 6)).astype(np.float16)


@pytest.mark.parametrize("cuts", [[], [200, 300, 900]])
def test_shards_solve_the_one_problem(frames, cuts):
    shards, _ = split_frames(frames, "Flat", cuts)
    starts, windows = sliding(frames.astype(np.float32), 4)
    seen = (starts % UTTERANCE <= UTTERANCE - 4) & (starts // UTTERANCE % 3 != 1)
    targets = np.random.default_rng(1).normal(size=(9, 24))
    problem = Solver("signed", PENALTY, 30, rounds=0, offers=5)
    whole = Matrix(windows * seen[:, None])
    found = code(StoredWindows(shards, View(4, mask=Mask("speaker", "1"))), targets, problem)
    expected = code(whole, targets, replace(problem, offers=len(windows)))
    assert whole.spread(found) == pytest.approx(whole.spread(expected), abs=2e-3)


def test_collections_are_nested_and_ignore_the_split(frames):
    one, many = (split_frames(frames, "Flat", cuts)[0] for cuts in ([], [200, 700]))
    drawn = random_collection(one, 10, 300)
    assert len(set(drawn)) == 300 and (drawn % UTTERANCE <= 90).all()
    assert drawn[:50].tolist() == random_collection(many, 10, 50).tolist()
    offered = StoredWindows(many, View(10, np.sort(drawn))).offers(
        np.ones((1, 60), np.float32), 20, True, 0.0
    )
    assert set(offered[0]) <= set(drawn)


def test_a_distinct_collection_has_no_duplicates(frames):
    shards, _ = split_frames(np.tile(frames[:300], (4, 1)), "Flat", [500])
    assert len(set(random_collection(shards, 3, 150) % 300)) < 150
    assert len(set(distinct_collection(shards, 3, 150) % 300)) == 150


def test_windows_cover_every_frame():
    frames = np.arange(7.0)[:, None]
    assert sliding(frames, 3, 3)[1].tolist() == [[0, 1, 2], [3, 4, 5], [4, 5, 6]]
    assert sliding(frames[:2], 3)[1].tolist() == [[0, 1, 1]]
