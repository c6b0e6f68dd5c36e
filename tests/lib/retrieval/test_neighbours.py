import numpy as np
import pytest
from exemplar_factory import UTTERANCE, split_frames
from scipy.spatial.distance import cdist

from soundalike.errors import InputError
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.index import describe_index, empty_index
from soundalike.retrieval.neighbours import Neighbours, find_neighbours
from soundalike.retrieval.votes import vote_scores, vote_weights

RANDOM = np.random.default_rng(0)
CENTRES = RANDOM.normal(0, 2, (40, 16))
FRAMES = (CENTRES[RANDOM.integers(40, size=6000)] + RANDOM.normal(size=(6000, 16))).astype(np.float16)
QUERIES = (CENTRES + RANDOM.normal(size=CENTRES.shape)).astype(np.float32)
DISTANCES = cdist(QUERIES, FRAMES, "sqeuclidean")


@pytest.mark.parametrize("description", ["Flat", "IVF30,SQfp16", "IVF30,SQ8", "IVF30,PQ8x4"])
def test_shards_merge_into_what_one_index_gives(description):
    whole, parts = (
        find_neighbours(*split_frames(FRAMES, description, c), QUERIES, 20, 6)
        for c in ([], [100, 2500, 2600])
    )
    for one, other in zip(whole, parts, strict=True):
        np.testing.assert_array_equal(one, other)
    np.testing.assert_allclose(whole.distances, np.take_along_axis(DISTANCES, whole.ids, 1), rtol=1e-5)
    assert (whole.labels == whole.ids % 7).all()
    recall = np.mean(
        [np.isin(found, true[:20]).mean() for found, true in zip(whole.ids, DISTANCES.argsort(), strict=True)]
    )
    assert recall >= (1 if description == "Flat" else 0.95)


@pytest.mark.parametrize("description", ["Flat", "IVF30,SQfp16"])
def test_a_mask_hides_a_speaker(description):
    found = find_neighbours(*split_frames(FRAMES, description, [2500]), QUERIES, 10, 30, Mask("speaker", "1"))
    visible = np.where(np.arange(6000) // UTTERANCE % 3 == 1, np.inf, DISTANCES)
    np.testing.assert_array_equal(found.ids, visible.argsort()[:, :10])


def test_a_short_list_is_padded_and_the_padding_has_no_vote():
    found = find_neighbours(*split_frames(FRAMES[:200], "Flat", [100]), QUERIES, 230, 1)
    assert (found.ids[:, 200:] == -1).all() and (np.sort(found.ids[:, :200]) == np.arange(200)).all()
    np.testing.assert_allclose(vote_weights(found, 0), np.tile([1 / 200] * 200 + [0] * 30, (40, 1)))


def test_votes_are_counted_backed_off_and_divided_by_the_priors():
    found = Neighbours(np.array([[5, 6, 7, 8]]), np.ones((1, 4), "f"), np.array([[0, 0, 0, 1]], np.int32))
    priors = np.float32([0.5, 0.25, 0.25])
    scores = vote_scores(
        found.labels, vote_weights(found, 1), np.float32([[0.1, 0.4, 0.5]]), 0.2, np.log(priors)
    )
    np.testing.assert_allclose(np.exp(scores[0]) * priors, [0.62, 0.28, 0.1], rtol=1e-4)


def test_the_index_is_chosen_by_size():
    chosen = [describe_index(frames, min(frames, 2_000_000)) for frames in (5000, 250_000, 25_000_000)]
    assert chosen == ["Flat", "IVF1000,SQfp16", "IVF10000,SQ8"]


@pytest.mark.parametrize("description", ["nonsense", "HNSW32", "IVF10,PQ7"])
def test_an_index_that_cannot_serve_is_refused(description):
    with pytest.raises(InputError, match=description):
        empty_index(description, 16)
