import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.hmm.language.kneser_ney import encode, train
from soundalike.hmm.language.model import LanguageModel


class Reference:
    """Chen and Goodman's interpolated modified Kneser-Ney, on dictionaries."""

    def __init__(self, sentences, order, vocabulary, min_counts=()):
        self.order, self.words, self.min_counts = order, {*vocabulary, "</s>"}, min_counts
        self.seen, before = Counter(), defaultdict(set)
        for number, sentence in enumerate(sentences):
            tokens = ["<s>", *(word if word in self.words else None for word in sentence), "</s>"]
            for end in range(2, len(tokens) + 1):
                for start in range(max(end - order, 0), end):
                    if None not in (gram := tuple(tokens[start:end])):
                        self.seen[gram] += 1
                        before[gram].add((start and tokens[start - 1]) or (number, start))
        self.counts = {gram: n if len(gram) == order else len(before[gram]) for gram, n in self.seen.items()}
        self.discounts = {n: self.discounts_of(n) for n in range(1, order + 1)}

    def discounts_of(self, length):
        n = Counter(count for gram, count in self.counts.items() if len(gram) == length)
        if n[1] and n[2] and n[3] and n[4]:
            y = n[1] / (n[1] + 2 * n[2])
            discounts = 1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]
            if min(discounts) > 0:
                return discounts
        return 0.5, 1.0, 1.5

    def probability(self, history, word):
        lower = self.probability(history[1:], word) if history else 1 / len(self.words)
        after = {
            each: self.counts[(*history, each)] for each in self.words if (*history, each) in self.counts
        }
        least = max(self.min_counts[: len(history) + 1], default=0)
        own = {
            each: (count - self.discounts[len(history) + 1][min(count, 3) - 1]) / sum(after.values())
            for each, count in after.items()
            if self.seen[(*history, each)] >= least
        }
        return own.get(word, 0) + (1 - sum(own.values())) * lower

    def costs(self, sentence):
        history = ("<s>",)
        for word in [*sentence, "</s>"]:
            if word in self.words:
                yield -math.log(self.probability(history[max(len(history) - self.order + 1, 0) :], word))
                history = (*history, word)
            else:
                yield math.inf
                history = ()


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(
    ("words", "min_counts"), [(range(45), ()), (range(3, 30), ()), (range(40), (2, 2, 3))]
)
def test_costs_follow_the_formulas(random_text, state_sums, order, words, min_counts):
    text, vocabulary = random_text(1), [f"w{word}" for word in words]
    model = train(text, order=order, vocabulary=vocabulary, min_counts=min_counts)
    reference = Reference(text, order, vocabulary, min_counts)
    assert model.words == ("</s>", *sorted(vocabulary))
    assert model.order == order
    for sentence in text[:15] + random_text(2, sentences=15, words=48):
        assert model.word_costs(sentence) == pytest.approx(list(reference.costs(sentence)), abs=1e-5)
    assert state_sums(model) == pytest.approx(1, abs=1e-5)


def test_the_test_text_is_large_enough_to_estimate_discounts(random_text):
    assert Reference(random_text(1), 3, [f"w{word}" for word in range(40)]).discounts[3] != (0.5, 1.0, 1.5)


def test_one_word_by_hand():
    # Unigrams: (1 - 0.5) / 2 + 0.5 / 2 = 0.5. Bigrams: (1 - 0.5) / 1 + 0.5 * 0.5.
    assert np.exp(-train([["yes"]], order=2).word_costs(["yes"])) == pytest.approx([0.75, 0.75])


@given(
    st.lists(st.lists(st.sampled_from(["a", "b", "c", "<s>", "</s>", "<unk>"]), max_size=5), max_size=8),
    st.integers(1, 6),
    st.lists(st.integers(0, 3), max_size=4),
)
def test_tiny_texts_give_proper_models(state_sums, text, order, min_counts):
    model = train(text, order=order, vocabulary=["a", "b", "unseen", "<unk>"], min_counts=min_counts)
    assert model.words == ("</s>", "a", "b", "unseen")
    assert state_sums(model) == pytest.approx(1, abs=1e-5)


def test_encoded_text_gives_counts_and_the_same_model():
    text = [["b", "a", "b"], [], ["c", "b", "a"]]
    encoded = encode(iter(text))
    assert dict(zip(encoded.words, encoded.counts.tolist(), strict=True)) == {"a": 2, "b": 3, "c": 1}
    assert encoded.ids.dtype == np.int32
    model = train(encoded, vocabulary={"a", "b"})
    assert model.words == ("</s>", "a", "b")
    np.testing.assert_equal(model.to_arrays(), train(text, vocabulary={"a", "b"}).to_arrays())


def test_no_ngram_spans_a_left_out_word():
    model = train([["a", "x", "b"]] * 20, vocabulary=["a", "b", "c"])
    assert model.word_costs(["a", "b"])[1] == pytest.approx(model.word_costs(["x", "b"])[1])


def test_a_text_with_no_words_is_refused():
    with pytest.raises(InputError):
        train([])


def test_a_model_runs_on_memory_mapped_arrays(tmp_path):
    model = train([["żółw", "a"], ["a", "a", "你"]])
    mapped = {}
    for name, array in model.to_arrays().items():
        np.save(tmp_path / name, array, allow_pickle=False)
        mapped[name] = np.load(tmp_path / f"{name}.npy", mmap_mode="r")
    loaded = LanguageModel.from_arrays(mapped)
    assert (loaded.words, loaded.start, loaded.order) == (model.words, model.start, model.order)
    assert all(np.shares_memory(array, mapped[name]) for name, array in loaded.automaton._asdict().items())
    assert loaded.word_costs(["a", "你"]).tolist() == model.word_costs(["a", "你"]).tolist()
