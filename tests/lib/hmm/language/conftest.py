import numpy as np
import pytest


@pytest.fixture(scope="session")
def random_text():
    """Seeded sentences whose words are as unevenly common as real ones."""

    def make(seed, *, sentences=300, words=40):
        random = np.random.default_rng(seed)
        weights = 1 / np.arange(1, words + 1) ** 1.3
        return [
            [f"w{word}" for word in random.choice(words, random.integers(1, 9), p=weights / weights.sum())]
            for _ in range(sentences)
        ]

    return make


@pytest.fixture(scope="session")
def state_sums():
    """Check what the decoder relies on, and give each state's total probability."""

    def sums(model):
        first_arc, word, cost, target, backoff, backoff_cost = model.automaton
        assert [each.dtype.str[1:] for each in model.automaton] == ["i8", "i4", "f4", "i4", "i4", "f4"]
        assert model.words[0] == "</s>"
        assert word[: first_arc[1]].tolist() == list(range(len(model.words)))
        assert backoff[0] == -1
        assert ((target >= 0) & (target < len(backoff))).all()
        assert np.isfinite(cost).all() and np.isfinite(backoff_cost).all()
        table = np.zeros((len(backoff), len(model.words)))
        for state in range(len(backoff)):
            arcs = slice(first_arc[state], first_arc[state + 1])
            assert (np.diff(word[arcs]) > 0).all()
            if state:
                assert 0 <= backoff[state] < state
                table[state] = table[backoff[state]] * np.exp(-float(backoff_cost[state]))
            table[state, word[arcs]] = np.exp(-cost[arcs].astype(float))
        return table.sum(axis=1)

    return sums
