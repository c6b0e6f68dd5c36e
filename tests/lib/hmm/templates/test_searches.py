from itertools import combinations, pairwise, product

import numpy as np
import pytest
from plain_search import lattice_paths, plain_warp

from soundalike.arrays import offsets_of
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.beam import Limits
from soundalike.hmm.decode.durations import UNLIMITED, Durations
from soundalike.hmm.decode.first_pass import HmmDecoder
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.language.kneser_ney import train
from soundalike.hmm.templates import table as columns
from soundalike.hmm.templates.chains import Chain, Choices, JoinCosts, best_chain, count_joins
from soundalike.hmm.templates.one_pass import SearchTask, Templates, one_pass
from soundalike.hmm.templates.time_filter import find_diagonals
from soundalike.templates.dtw import StoredFrames, Warping, warp_costs
from soundalike.templates.whole_words import whole_costs

COSTS = JoinCosts(0.9, 0.7, 0.5, np.array([1.3, 0.4]))
BLANK = [-1, 0, 0, 0, 0, 0, 0, 0, 0]


def test_dtw_is_the_best_of_all_warpings():
    random = np.random.default_rng(0)
    frames, stored = random.normal(size=(12, 5)).astype("f"), random.normal(size=(20, 5)).astype(np.float16)
    labels, scales = random.integers(3, size=20).astype(np.int32), random.uniform(0.2, 2, (3, 6)).astype("f")
    pairs = np.array(list(product(range(1, 10), range(1, 18))))
    spans, templates = (np.column_stack([np.full(len(pairs), 2), 2 + pairs[:, side]]) for side in (0, 1))
    found = warp_costs(
        frames,
        spans,
        StoredFrames(stored.astype("f"), labels),
        templates,
        Warping(scales, 0.8, 1.7),
    )
    expected = [
        plain_warp(frames[2 : 2 + n], stored[2 : 2 + m], scales[labels[2 : 2 + m]], 0.8, 1.7)
        for n, m in pairs
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert 0 < np.isinf(found).sum() < len(found)


def random_templates(random, units):
    """Rows of a template table: three-frame templates from a few recordings, some of them neighbours."""
    rows = []
    for unit in units:
        recording, place = random.integers(1, 4), random.integers(3)
        start = 100 * recording + 3 * place
        rows.append(
            [
                start,
                start + 3,
                100 * recording,
                unit,
                *random.integers(3, size=2),
                random.integers(1, 3),
                recording % 3,
                recording,
            ]
        )
    return np.array(rows)


def chain_cost(rows, units):
    """The concatenation costs as the paper words them, with no spelling cost."""
    total, around = 0.0, [0, *units, 0]
    for i, row in enumerate(rows):
        if row[columns.START] >= 0:
            total += COSTS.context * (
                int(row[columns.LEFT] != around[i]) + int(row[columns.RIGHT] != around[i + 2])
            )
    for a, b in pairwise(rows):
        if min(a[columns.START], b[columns.START]) >= 0:
            total += COSTS.join * (a[columns.END] != b[columns.START])
            total += sum(c * (0 != x != y != 0) for c, x, y in zip(COSTS.traits, a[-2:], b[-2:], strict=True))
    return total


@pytest.mark.parametrize("seed", range(8))
def test_the_chain_is_the_best_of_all_paths_and_templates(seed):
    random = np.random.default_rng(seed)
    source, target = np.int32([(0, 1), (0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4)]).T.copy()
    unit, word = random.integers(3, size=8).astype(np.int32), random.integers(-1, 2, size=8).astype(np.int32)
    final, nothing = np.float32([np.inf] * 4 + [0.5]), np.zeros(8, "f")
    lattice = Lattice(
        np.arange(5, dtype=np.int32),
        final,
        source,
        target,
        unit,
        np.zeros((8, 1), np.int32),
        word,
        nothing,
        nothing,
    )
    tables = [random_templates(random, [u] * 3) if u else [BLANK] for u in unit]
    first, table, arc_costs = offsets_of(map(len, tables)), np.concatenate(tables), random.normal(size=8)
    choices = Choices(
        first[:-1], first[1:], random.normal(size=len(table)), table, random.integers(1, 3, size=8)
    )

    def total(path, chosen):
        misspelt = (word[path] >= 0) & (table[chosen, columns.SPELLING] != choices.spelling[path])
        joins = chain_cost(table[chosen], unit[path]) + COSTS.spelling * misspelt.sum()
        assert count_joins(lattice, Chain(path, chosen), choices) @ [
            *COSTS[:3],
            *COSTS.traits,
        ] == pytest.approx(joins)
        return arc_costs[path].sum() + choices.cost[chosen].sum() + joins

    every = (
        total(p, np.array(c))
        for p in lattice_paths(lattice)
        for c in product(*(range(first[a], first[a + 1]) for a in p))
    )
    assert total(*best_chain(lattice, np.arange(8), arc_costs, choices, COSTS)) == pytest.approx(min(every))


@pytest.mark.parametrize("seed", range(6))
def test_one_pass_dtw_is_the_best_of_all_segmentations(seed):
    random, lexicon = np.random.default_rng(seed), {"a": "a", "ab": "ab", "ba": "ba"}
    language = train([list(random.choice(list(lexicon), 3)) for _ in range(9)], order=2, vocabulary=lexicon)
    graph = HmmDecoder({w: [u] for w, u in lexicon.items()}, language, States.without_context("ab")).graph
    table = np.concatenate([[BLANK], random_templates(random, [1, 1, 2, 2])])
    stored, frames = (random.normal(size=(n, 2)).astype("f") for n in (13, 7))
    pause, scales = random.uniform(1, 3, 7).astype("f"), np.float32([[0.5, 0.5, 0]])
    templates = Templates(
        table,
        np.array([0, 1, 4, 7, 10, 13]),
        stored,
        np.zeros(13, np.int32),
        np.array([[0, 1, 3, 5]]),
        np.arange(5),
    )
    durations = (
        Durations(np.int32([0, 3, 1]), np.int32([99, 4, 2]), np.float32(0.4)) if seed % 2 else UNLIMITED
    )
    further = random.uniform(0, 1, 7).astype("f") * (seed > 2)
    limits = Limits(np.float32(1e4), 5000, np.float32(-1.5), np.float32(0.25), durations, np.float32(1))
    _, found = one_pass(
        SearchTask(graph, limits, templates, Warping(scales, 0.3, 0.6), COSTS, 1.2, frames, pause, further),
        language.start,
    )

    def readings(text):
        if not text:
            yield []
        yield from readings(text[1:]) if text.startswith("-") else ()
        for word in lexicon:
            yield from (
                ([word, *rest] for rest in readings(text[len(word) :])) if text.startswith(word) else ()
            )

    def warp(template, start, end):
        own = stored[3 * template - 2 : 3 * template + 1]
        if not template:
            return further[start:end].sum()
        least, most = (3, 4) if template < 3 else (1, 2)
        mistimed = durations.cost / 1.2 * max(least - (end - start), end - start - most, 0)
        return (
            plain_warp(frames[start:end], own, scales[[0] * 3], 0.3, 0.6) - pause[start:end].sum() + mistimed
        )

    costs = {(k, *span): warp(k, *span) for k in range(5) for span in combinations(range(8), 2)}
    best = np.inf
    for count in range(1, 6):
        for chain in product(range(5), repeat=count):
            text = "".join("-aabb"[k] for k in chain)
            if "--" in text or not (texts := list(readings(text))):
                continue
            cuts = (pairwise([0, *inner, 7]) for inner in combinations(range(1, 7), count - 1))
            heard = min(sum(costs[k, *span] for k, span in zip(chain, spans, strict=True)) for spans in cuts)
            said = min(
                language.word_costs(words).sum() - 1.5 * len(words) for words in texts
            ) + 0.25 * text.count("-")
            best = min(
                best, 1.2 * heard + said + chain_cost(table[list(chain)], table[list(chain), columns.UNIT])
            )
    assert found == pytest.approx(best, abs=1e-3)


def test_the_time_filter_finds_a_diagonal_and_not_its_mirror_or_a_head_alone():
    template, position = np.full((30, 3), -1, np.int32), np.zeros((30, 3), np.int64)
    for p in (1, 2, 4, 5, 7):
        template[10 + p], position[10 + p] = (0, 1, 2), (p, 7 - p, min(p, 1))
    found, start, _, score = find_diagonals(template, position, np.ones((30, 3)), np.array([8, 8, 8]), 2)
    assert (found[score > 0.2].tolist(), start[0], score[0]) == ([0], 10, 5 / 9)


def test_whole_recordings_are_warped_along_the_best_of_all_paths():
    distances = np.random.default_rng(0).random((4, 8))

    def best(own, i, j):
        if min(i, j) < 0:
            return 0 if i == j else np.inf
        return own[i, j] + min(best(own, i - 1, j), best(own, i, j - 1), best(own, i - 1, j - 1) + own[i, j])

    expected = [best(own, 3, own.shape[1] - 1) / sum(own.shape) for own in np.hsplit(distances, [1, 3])]
    assert whole_costs(distances, np.array([0, 1, 3, 8])) == pytest.approx(expected)
