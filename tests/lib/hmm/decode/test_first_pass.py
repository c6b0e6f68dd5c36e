import numpy as np
import pytest
from plain_search import lattice_paths, plain_decode, random_states

from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.decode.beam import LINKS, NODES
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.lattice import arc_costs, arc_posteriors, best_path, oracle_errors, word_sums
from soundalike.hmm.language.kneser_ney import train
from soundalike.scoring.edits import count_errors

# Homophones, words of one phone, a word that is another's prefix, and two ways to say one word.
LEXICON = {
    "a": [(1,)],
    "ab": [(1, 2)],
    "abc": [(1, 2, 3), (2, 3)],
    "bee": [(2, 3)],
    "ca": [(3, 1)],
    "see": [(3,)],
}
SPELT = {word: [["-abc"[unit] for unit in way] for way in ways] for word, ways in LEXICON.items()}
EXACT = SearchSettings(beam=1e4, most_tokens=5000, lattice_beam=5, word_cost=0.7, silence_cost=-0.3)


def total_costs(lattice):
    return lattice.acoustic + lattice.language + 0.7 * (lattice.word >= 0) - 0.3 * (lattice.unit == SILENCE)


@pytest.fixture(scope="module", params=range(12))
def problem(request):
    random = np.random.default_rng(request.param)
    parts = 2 + request.param % 2
    states = random_states(random, list("abc"), parts)
    text = [list(random.choice(list(LEXICON), random.integers(1, 5))) for _ in range(25)]
    language = train(text, order=1 + request.param % 4, vocabulary=LEXICON)
    scores = random.normal(0, 2.5, (5 * parts + 1, states.count)).astype("f")
    scores -= scores.max(axis=1, keepdims=True)
    lattice = HmmDecoder(SPELT, language, states).decode(scores, EXACT)
    return scores, language, lattice, plain_decode(scores, LEXICON, language, states, 0.7, -0.3)


def test_the_best_path_is_the_plain_decoders(problem):
    _, language, lattice, plain = problem
    path = best_path(lattice, total_costs(lattice))
    cost = total_costs(lattice)[path].sum() + lattice.closing_cost(path)
    assert cost == pytest.approx(min(plain.values()), abs=1e-3)
    assert cost == pytest.approx(plain[tuple(language.words[w] for w in lattice.words(path))], abs=1e-3)


def test_every_path_carries_its_true_costs(problem):
    scores, language, lattice, _ = problem
    np.testing.assert_allclose(arc_costs(lattice, scores, scores), lattice.acoustic, atol=1e-3)
    for path in lattice_paths(lattice):
        expected = language.word_costs([language.words[w] for w in lattice.words(path)]).sum()
        assert lattice.language[path].sum() + lattice.closing_cost(path) == pytest.approx(expected, abs=1e-3)
        assert lattice.time[lattice.target[path[-1]]] == len(scores)


def test_posteriors_and_the_oracle_match_a_list_of_all_paths(problem):
    _, _, lattice, _ = problem
    costs, every = total_costs(lattice), list(lattice_paths(lattice))
    odds = np.exp([-0.5 * (costs[path].sum() + lattice.closing_cost(path)) for path in every])
    expected = (
        sum(np.isin(np.arange(len(costs)), path) * o for path, o in zip(every, odds, strict=True))
        / odds.sum()
    )
    np.testing.assert_allclose(arc_posteriors(lattice, costs, 0.5), expected, atol=1e-5)
    fewest = min(count_errors(list("142"), [str(w) for w in lattice.words(path)]).errors for path in every)
    assert oracle_errors(lattice, np.arange(4), np.array([1, 4, 2]))[-1] == fewest


def test_values_are_summed_over_each_word_of_the_best_path(problem):
    _, _, lattice, _ = problem
    costs, values = total_costs(lattice).astype(float), np.random.default_rng(0).random(len(lattice.unit))
    sums, words = word_sums(lattice, costs, values), lattice.word_spans(best_path(lattice, costs))
    assert [sums[arcs[-1]] for arcs in words] == pytest.approx([values[arcs].sum() for arcs in words])


def spoken(states, units, frames_each=3):
    chain = np.repeat(states.table[units, 0, 0, 0].ravel(), frames_each)
    return np.where(chain[:, None] == np.arange(states.count), 0, -4).astype("f")


def test_sixty_thousand_words_and_their_times():
    random, letters = np.random.default_rng(0), list("abcdefghijklmnopqrstuvwxyz")
    words = sorted({"".join(row) for row in random.choice(letters, (60_500, 6))})
    states = States.untied(letters, 2)
    language = train([words[n : n + 5] for n in range(0, len(words), 5)])
    said = [words[7], words[59_000], words[31_313]]
    units = [0, *(states.unit_ids[c] for c in said[0] + said[1]), 0, *(states.unit_ids[c] for c in said[2])]
    lattice = HmmDecoder({word: [word] for word in words}, language, states).decode(
        spoken(states, units), SearchSettings()
    )
    path = best_path(lattice, lattice.acoustic + lattice.language)
    times = [
        (lattice.time[lattice.source[s[0]]], lattice.time[lattice.target[s[-1]]])
        for s in lattice.word_spans(path)
    ]
    assert [language.words[word] for word in lattice.words(path)] == said
    assert times == [(6, 42), (42, 78), (84, 120)]


@pytest.mark.parametrize(("units", "frames", "words"), [([1, 2], 1, []), ([3, 1, 0, 1, 2, 3], 80, ["ca"])])
def test_audio_that_ends_inside_a_word_keeps_the_words_before(units, frames, words):
    states = States.untied(list("abc"), 2)
    language = train([["ca"], ["abc"]])
    decoder = HmmDecoder({"ca": ["ca"], "abc": ["abc"]}, language, states)
    lattice = decoder.decode(spoken(states, units, 10)[:frames], SearchSettings(beam=5))
    assert [language.words[w] for w in lattice.words(best_path(lattice, lattice.acoustic))] == words


def test_buffers_grow_and_overflow_safely():
    states = States.untied(list("abc"), 2)
    scores = np.random.default_rng(0).normal(0, 0.1, (6000, states.count)).astype("f")
    decoder = HmmDecoder(SPELT, train([list(LEXICON)] * 2), states)
    assert decoder.decode(scores, SearchSettings(beam=100, most_tokens=60, lattice_beam=0)).time[-1] == 6000


def test_thinned_exits_save_work_and_end_phones_on_every_third_frame():
    random = np.random.default_rng(0)
    states = random_states(random, list("abc"), 3)
    decoder = HmmDecoder(SPELT, train([list(LEXICON)], order=2, vocabulary=LEXICON), states)
    scores = random.normal(0, 1, (40, states.count)).astype("f")
    full, thinned = (decoder.search(scores, SearchSettings(exit_share=share)) for share in (1, 0))
    assert 0 < thinned.counts[LINKS] < full.counts[LINKS] / 2
    times = np.bincount(thinned.nodes["time"][: thinned.counts[NODES]])
    assert times[3::3].sum() > 10 * (times[4:-1:3].sum() + times[5:-1:3].sum()) and times[40]
