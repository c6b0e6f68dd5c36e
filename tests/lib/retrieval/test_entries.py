import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from soundalike.retrieval import entries as coded
from soundalike.retrieval.centroids import Centroids, lists_for, train_centroids


@given(st.integers(1, 70), st.integers(1, 40), st.integers(1, 12), st.data())
def test_a_scan_finds_what_plain_distances_to_the_decoded_frames_do(width, count, k, data):
    random = np.random.default_rng(width * count)
    centre = random.normal(0, 3, width).astype("f")
    frames, asked = (centre + random.normal(size=(n, width)).astype("f") for n in (count, 5))
    entries = coded.encode(frames, np.tile(centre, (count, 1)), np.arange(count), np.arange(count) % 7)
    decoded = centre + coded.differences(entries, width)
    np.testing.assert_allclose(decoded, frames, atol=0.02)
    low, high, hide, show = (n for _ in "ab" for n in sorted(data.draw(st.integers(0, count)) for _ in "ab"))

    nearest = coded.Nearest.within(np.full(5, coded.FAR), k)
    probes = coded.Probes(np.arange(5, dtype="i"), np.zeros(5, "i"), np.square(asked - centre).sum(axis=1))
    first, hidden = 1 << 35, np.array([hide, show])
    coded.scan(
        entries, np.tile([low, high], (5, 1)), probes, coded.Queries.of(asked), nearest, first, hidden + first
    )

    rows = [n for n in range(low, high) if not hide <= n < show]
    plain = cdist(asked, decoded, "sqeuclidean")
    ids = coded.ids_of(nearest.keys)
    found = nearest.keys != coded.FAR
    assert set(ids[found] - first) <= set(rows) and (nearest.labels[found] == (ids[found] - first) % 7).all()
    distances = coded.distances_of(nearest.keys)
    np.testing.assert_allclose(distances[found], plain[np.nonzero(found)[0], ids[found] - first], atol=0.05)
    np.testing.assert_allclose(np.sort(distances)[:, : len(rows)], np.sort(plain[:, rows])[:, :k], atol=0.05)


def test_the_tree_finds_the_nearest_lists_whatever_the_batch():
    frames = np.random.default_rng(0).normal(size=(20_000, 8)).astype(np.float16)
    tree = Centroids.from_arrays(train_centroids(frames, 1200, 6).to_arrays())
    assert len(tree.levels) == 2 and 1100 < tree.count < 1300
    true = cdist(frames[:300, :6], tree.of(np.arange(tree.count))).argsort(axis=1)
    probed = tree.probe(frames[:300], 20)[1].lists.reshape(300, 20)
    assert np.mean([np.isin(row, best[:20]).mean() for row, best in zip(probed, true, strict=True)]) > 0.97
    assert (tree.assign(frames[:300]) == true[:, 0]).mean() > 0.95
    np.testing.assert_array_equal(tree.assign(frames[7:90]), tree.assign(frames)[7:90])


def test_equal_frames_and_a_single_one_make_lists():
    for frames, lists in (np.ones((9000, 4), np.float16), 600), (np.zeros((1, 4), np.float16), 1):
        assert len(set(train_centroids(frames, lists, 4).assign(frames))) == 1


def test_the_lists_grow_nearly_as_the_store_does():
    counts = np.array([lists_for(hours * 360_000) for hours in (0, 3, 30, 300, 1500)])
    assert counts[0] == 1 and (counts[2:] / counts[1:-1] > [7, 7, 3.5]).all()
