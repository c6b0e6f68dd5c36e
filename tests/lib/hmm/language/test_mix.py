import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.hmm.language.kneser_ney import train
from soundalike.hmm.language.mix import best_weights, interpolate


def mixed_probabilities(models, weights, sentence):
    return sum(
        weight * np.exp(-model.word_costs(sentence)) for model, weight in zip(models, weights, strict=True)
    )


@pytest.mark.parametrize("orders", [(3, 3), (4, 2), (3, 1), (1, 1), (4, 2, 3)])
def test_listed_ngrams_get_the_weighted_sum(random_text, state_sums, orders):
    texts = [random_text(seed, sentences=60, words=15 + 10 * seed) for seed in range(len(orders))]
    texts[0].append(["only", "here", "w0"])
    models = [train(text, order=order) for text, order in zip(texts, orders, strict=True)]
    weights = np.arange(1.0, len(models) + 1)
    mix = interpolate(models, weights.tolist())
    assert set(mix.words) == {word for model in models for word in model.words}
    assert mix.order == max(orders)
    assert state_sums(mix) == pytest.approx(1, abs=1e-5)
    for sentence in texts[0]:  # the first model, of the highest order, lists all of these
        expected = mixed_probabilities(models, weights / weights.sum(), sentence)
        assert np.exp(-mix.word_costs(sentence)) == pytest.approx(expected, rel=1e-5)


def test_a_mix_of_a_model_with_itself_is_that_model(random_text):
    model = train(random_text(1), order=4, min_counts=(1, 1, 2))
    mix = interpolate([model, model], [0.3, 0.7])
    assert mix.text_costs(random_text(2)) == pytest.approx(model.text_costs(random_text(2)), abs=1e-4)


tiny_models = st.builds(
    train,
    st.lists(st.lists(st.sampled_from("abcd"), min_size=1, max_size=5), min_size=1, max_size=6),
    order=st.integers(1, 4),
    min_counts=st.lists(st.integers(1, 2), max_size=3),
)


@given(tiny_models, tiny_models, tiny_models)
def test_mixes_of_mixes_are_proper(state_sums, first, second, third):
    mix = interpolate([interpolate([first, second], [0.9, 0.1]), third], [0.5, 0.5])
    assert state_sums(mix) == pytest.approx(1, abs=1e-5)


def test_a_model_without_weight_is_left_out():
    first = train([["a"]])
    assert interpolate([first, train([["b"]])], [2, 0]) is first


def test_best_weights_are_the_shares_of_the_held_out_text():
    models = [train([], vocabulary=["a"]), train([], vocabulary=["b"])]
    assert best_weights(models, [["a", "a", "b", "unknown"], ["a"]]) == pytest.approx([0.75, 0.25], abs=1e-4)
    assert best_weights(models, []) == [0.5, 0.5]
    assert 0 < best_weights(models, [["a"]])[1] < 0.001
