"""Whisper as a recogniser: a random model against ``transformers``, and whisper-tiny on speech."""

import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import fsspec
import numpy as np
import pytest
from speech import TEST, rows_of

from soundalike import InputError
from soundalike.audio.read import RATE, read_audio
from soundalike.audio.segmentation import spoken_span
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.features.front_ends import pretrained_named
from soundalike.hmm.features.whisper import with_decoder
from soundalike.scoring.edits import count_errors
from soundalike.text.normalisation import normalise
from soundalike.whisper import decoder as whisper_decoder
from soundalike.whisper import encoder as whisper
from soundalike.whisper import transcriber as whisper_recogniser
from soundalike.whisper.model import Whisper
from soundalike.whisper.search import DecodingOptions, beam_search, forced
from soundalike.whisper.transcriber import text_of

pytestmark = pytest.mark.system
load = __import__ if os.environ.get("CI") else pytest.importorskip
torch, transformers, tokenizers = load("torch"), load("transformers"), load("tokenizers")

TINY = "openai/whisper-tiny"
END = 256


def random_model(folder, languages=("en", "de"), dtype=torch.float32, shard="1GB", **options):
    """Its tokens are the bytes, then the special ones in Whisper's order."""
    names = [
        "endoftext",
        "startoftranscript",
        *languages,
        "translate",
        "transcribe",
        "nospeech",
        "notimestamps",
    ]
    letters = sorted(tokenizers.pre_tokenizers.ByteLevel.alphabet())
    tokenizer = tokenizers.Tokenizer(tokenizers.models.BPE({byte: i for i, byte in enumerate(letters)}, []))
    tokenizer.pre_tokenizer = tokenizers.pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = tokenizers.decoders.ByteLevel()
    tokenizer.add_special_tokens([f"<|{name}|>" for name in names])
    settings = {"d_model": 32, "encoder_layers": 3, "decoder_layers": 2, "init_std": 0.2}
    settings |= {f"{side}_attention_heads": 2 for side in ("encoder", "decoder")}
    settings |= {f"{side}_ffn_dim": 48 for side in ("encoder", "decoder")}
    settings |= {f"{name}_token_id": END for name in ("pad", "bos", "eos", "decoder_start")}
    torch.manual_seed(0)
    config = transformers.WhisperConfig(vocab_size=END + len(names), **settings | options)
    model = transformers.WhisperForConditionalGeneration(config).to(dtype).eval()
    model.save_pretrained(folder, max_shard_size=shard)
    tokenizer.save(str(folder / "tokenizer.json"))
    (folder / "generation_config.json").write_text(json.dumps({"is_multilingual": len(languages) > 1}))
    return model.float().requires_grad_(False)


def reference(model, samples):
    """The log probabilities after each token of a sequence, on fully padded audio."""
    mel = whisper.log_mel(np.pad(samples, (0, 30 * RATE - len(samples))), model.config.num_mel_bins)
    states = model.model.encoder(torch.from_numpy(mel.T)[None])

    def following(tokens):
        logits = model(encoder_outputs=states, decoder_input_ids=torch.tensor([tokens])).logits
        return logits[0, :, : END + 1].log_softmax(dim=1).numpy()

    return following


def assert_heard(said, words):
    """So small a model mishears some words, but none is lost or added."""
    counts = count_errors(said, normalise(text_of(words)))
    assert counts.deletions == counts.insertions == 0 and counts.substitutions < len(said) / 4


def padded_tree(ours, samples):
    return whisper_decoder.TokenTree(ours._decoder, ours._padded(samples))


@pytest.fixture(scope="module")
def clips():
    return [(read_audio(Utterance("a", row["audio"]), pytest.fail), row["text"]) for row in rows_of(TEST)[:4]]


@pytest.fixture(scope="module")
def sentences(speech_data):
    """Real speech, since whisper-tiny makes little of the demo's: three short sentences, trimmed."""
    utterances = [
        u for u in read_corpus(speech_data / "libri-train.tsv", pytest.fail) if 7 <= len(u.text.split()) <= 9
    ]
    whole = [(read_audio(u, pytest.fail), u.text.lower()) for u in utterances[:3]]
    return [(samples[slice(*spoken_span(samples))], text) for samples, text in whole]


@pytest.fixture(scope="module")
def passage(sentences):
    """The sentences with a second before each: samples, words, and each one's span in seconds."""
    parts = [np.pad(samples, (RATE, 0)) for samples, _ in sentences]
    edges = np.cumsum([0, *map(len, parts)]) / RATE
    said = " ".join(text for _, text in sentences).split()
    return np.concatenate(parts), said, [(start + 1, end) for start, end in pairwise(edges)]


@pytest.fixture(scope="module")
def tiny():
    return Whisper.named(TINY).load()


@pytest.mark.parametrize(
    ("options", "prompt"),
    [
        ({"d_model": 80, "decoder_attention_heads": 40}, (257, 258, 261, 263)),
        ({"languages": ("de", "yue", "en"), "num_mel_bins": 128, "decoder_layers": 1}, (257, 260, 262, 264)),
        ({"languages": ("en",), "dtype": torch.float16}, (257, 262)),
        ({"dtype": torch.bfloat16, "shard": "50KB", "tie_word_embeddings": False}, (257, 258, 261, 263)),
    ],
)
def test_every_layout_gives_the_same_probabilities(tmp_path, clips, options, prompt):
    samples = clips[0][0]
    theirs = reference(random_model(tmp_path, **options), samples)
    named = Whisper.named(str(tmp_path), quantise=False)
    assert named.languages == options.get("languages", ("en", "de"))
    ours, random = named.load(), np.random.default_rng(0)
    trunk = tuple(random.integers(END, size=70).tolist())
    sequences = [trunk, (), trunk[:5], (*trunk[:40], *trunk), trunk[::-1]]
    for found in forced(
        padded_tree(ours, samples), ours._options("en"), [(*tokens, END) for tokens in sequences]
    ):
        expected = theirs(prompt + found.tokens)[len(prompt) - 1 :]
        expected = expected[np.arange(len(expected)), [*found.tokens, END]]
        np.testing.assert_allclose(found.costs, -expected, atol=2e-3)


@pytest.mark.parametrize("beam", [1, 4])
def test_the_beam_is_that_of_a_search_with_no_cache(tmp_path, clips, beam):
    samples, prompt = clips[0][0], (257, 258, 261, 263)
    theirs, kept = reference(random_model(tmp_path), samples), [(0.0, ())]
    for _ in range(8):
        steps = [(cost, tokens, theirs(prompt + tokens)[-1]) for cost, tokens in kept]
        kept = sorted((cost - row[i], (*tokens, i)) for cost, tokens, row in steps for i in range(END))[:beam]
    tree = padded_tree(Whisper.named(str(tmp_path), quantise=False).load(), samples)
    found, _ = beam_search(tree, DecodingOptions(prompt, END, [], []), width=beam, beam=50, longest=8)
    assert [hypothesis.tokens for hypothesis in found] == [tokens for _, tokens in kept]


@pytest.mark.parametrize(
    ("generation", "language"),
    [
        ({"language": "german", "forced_decoder_ids": [[1, 258]]}, "de"),
        ({"language": "<|de|>"}, "de"),
        ({"language": "de"}, "de"),
        ({"language": None, "forced_decoder_ids": [[1, 259], [2, 261]]}, "de"),
        ({"forced_decoder_ids": [[1, None], [2, 261]]}, None),
        ({"language": "swahili"}, None),
        ({}, None),
    ],
)
def test_a_fine_tuned_checkpoint_has_its_own_language(tmp_path, generation, language):
    """OpenAI's multilingual models force English in config.json, and that means nothing."""
    random_model(tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"forced_decoder_ids": [[1, 258]]}))
    (tmp_path / "generation_config.json").write_text(json.dumps(generation | {"is_multilingual": True}))
    named = Whisper.named(str(tmp_path))
    assert named.language == language
    named.fetch()
    assert named.language == language


def test_a_sample_of_the_padding_stands_for_all_of_it(tiny, clips):
    samples, text = clips[1]
    encoded = tiny.encode(samples)
    texts = [(text, True), (text.capitalize() + ".", True), ("Something else.", False)]
    padded = replace(encoded, cross=tiny._padded(samples))
    assert len(encoded.cross.bias[0]) < 500
    np.testing.assert_allclose(tiny.costs(encoded, "en", texts), tiny.costs(padded, "en", texts), rtol=0.2)


def test_a_folder_at_a_url_with_the_older_tokenizer_files(tmp_path, clips):
    random_model(folder := tmp_path / "model")
    expected = (model := Whisper.named(str(folder)).load()).costs(
        model.encode(clips[0][0]), "de", [("Größe", True)]
    )
    whole = json.loads((folder / "tokenizer.json").read_text())
    (folder / "tokenizer.json").unlink()
    (folder / "vocab.json").write_text(json.dumps(whole["model"]["vocab"]))
    (folder / "added_tokens.json").write_text(
        json.dumps({t["content"]: t["id"] for t in whole["added_tokens"]})
    )
    (folder / "merges.txt").write_text("#version: 0.2\n")
    fsspec.filesystem("memory").put(str(folder), "/whisper", recursive=True)
    model = pickle.loads(pickle.dumps(Whisper.named("memory://whisper"))).load()
    assert model.costs(model.encode(clips[0][0]), "de", [("Größe", True)]) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("tokenizer.json", None, "no tokenizer.json"),
        ("tokenizer.json", '{"model": 1}', "tokenizer cannot be read"),
        ("model-00001*", None, "model-00001.*no such file"),
        ("model-00001*", "cut off", "weights cannot be read"),
        ("*.index.json", None, "no model.safetensors"),
        ("config.json", '{"model_type": "wav2vec2"}', "not whisper"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, content, message):
    random_model(tmp_path, shard="100KB")
    (path,) = tmp_path.glob(name)
    path.write_text(content) if content else path.unlink()
    with pytest.raises(InputError, match=message):
        Whisper.named(str(tmp_path)).fetch()


def test_words_times_and_language(tiny, passage):
    samples, said, spans = passage
    words = tiny.decode(encoded := tiny.encode(samples), "en")
    assert_heard(said, words)
    assert words[0].written.istitle() and 0 < min(word.probability for word in words) <= 1
    assert all(a.start < a.end <= b.start for a, b in pairwise(words))
    for word in words:
        assert any(start - 0.1 <= word.start and word.end <= end + 0.1 for start, end in spans), word
    languages = tiny.language_of(encoded)
    assert next(iter(languages)) == "en" and sum(languages.values()) == pytest.approx(1)
    assert set(languages) == set(Whisper.named(TINY).languages) and len(languages) == 99


def test_given_words_are_placed_and_a_wrong_one_is_unlikely(tiny, sentences, passage):
    samples, said, spans = passage
    words = tiny.align(tiny.encode(samples), "en", given := [*said[:-1], "elephant"])
    assert [word.written for word in words] == given
    assert min(words, key=lambda word: word.probability) == words[-1]
    firsts = np.cumsum([0, *(len(text.split()) for _, text in sentences[:-1])])
    np.testing.assert_allclose(
        [words[i].start for i in firsts], [start + 0.12 for start, _ in spans], atol=0.2
    )


def test_costs_rank_texts(tiny, sentences):
    right = text_of(tiny.decode(encoded := tiny.encode(sentences[0][0]), "en"))
    texts = [right, right + " Stop.", "Stop muesli.", "", right + "<|endoftext|>", "a " * 500]
    costs = tiny.costs(encoded, "en", [(text, True) for text in texts])
    assert tiny.costs(encoded, "en", [("", False)]) == 0 < costs[3]
    assert tiny.rarity("the") < tiny.rarity("house") < tiny.rarity("muesli")
    assert costs[0] + 3 < costs[1:].min() and np.isfinite(costs[:-1]).all() and costs[-1] == np.inf
    assert len(tiny.costs(encoded, "en", [])) == 0 and tiny.align(encoded, "en", []) == []
    best, *others = tiny.alternatives(encoded, "en", 10)
    assert normalise(text_of(best)) == normalise(right) and len(set(map(text_of, others))) == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (' Well, it\'s $5.50 - "roughly" (or 3%).', ["Well,", "it's", "$5.50 -", '"roughly"', "(or", "3%)."]),
        (" ¿Qué tal? Ça va ?", ["¿Qué", "tal?", "Ça", "va ?"]),
        ("我们用Python，好吗？", ["我们", "用", "Python，", "好", "吗？"]),  # noqa: RUF001
        (" 안녕하세요 여러분", ["안녕하세요", "여러분"]),
        (" ...", []),
    ],
)
def test_tokens_are_split_into_written_words(tiny, text, words):
    found = tiny._vocabulary.words(tiny._vocabulary.tokens(text))
    assert [word.written for word in found] == words
    assert text_of(found) == (text.strip() if words else "")


def test_the_same_pass_gives_the_front_ends_features(tiny, clips):
    front_end = with_decoder(layers_alone := pretrained_named(TINY))
    for samples in (clips[1][0], clips[1][0][:5]):
        features = front_end.extract(samples)
        np.testing.assert_array_equal(features.values, layers_alone.extract(samples).values)
        shared, own = tiny.encode(samples, features.states), tiny.encode(samples)
        np.testing.assert_array_equal(shared.cross.parts[0], own.cross.parts[0])


def test_threads_get_the_same_words(tiny, clips):
    def words(clip):
        return tiny.decode(tiny.encode(clip[0]), "en")

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(words, clips)) == list(map(words, clips))


@pytest.mark.parametrize(
    ("fault", "searches"), [("ends early", 1), ("skips", 2), ("loops", 1), ("invents", 1)]
)
def test_a_search_that_does_not_fit_the_audio_is_done_again(tiny, passage, monkeypatch, fault, searches):
    """The first search is spoilt, or the one with full padding too."""
    samples, said, _ = passage
    right = text_of(tiny.decode(encoded := tiny.encode(samples), "en")).split()
    wrong = {
        "ends early": right[:2],
        "skips": right[:2] + right[-2:],
        "loops": right + right[-4:] * 2,
        "invents": [*right, "Thank you so much for watching, and I will see you all in the next video."],
    }[fault]
    calls = []

    def search(tree, rules, **options):
        calls.append(options)
        if len(calls) > searches:
            return beam_search(tree, rules, **options)
        return forced(tree, rules, [(*tiny._vocabulary.tokens(" ".join(wrong)), rules.end)]), np.zeros(51865)

    monkeypatch.setattr(whisper_recogniser, "beam_search", search)
    words = tiny.decode(encoded, "en")
    assert_heard(said, words)
    assert all(a.end <= b.start for a, b in pairwise(words))


def test_what_is_really_repeated_is_kept(tiny, sentences):
    samples, text = sentences[0]
    words = tiny.decode(tiny.encode(np.tile(np.pad(samples, RATE // 4), 5)), "en")
    assert_heard(text.split() * 5, words)


@pytest.mark.parametrize("length", [0, 5, 3 * RATE])
def test_silence_has_no_words(tiny, length):
    assert tiny.decode(tiny.encode(np.zeros(length, np.float32)), "en") == []


def test_bad_input_is_named(tiny, clips):
    with pytest.raises(InputError, match="at most 28 s"):
        tiny.encode(np.zeros(29 * RATE))
    with pytest.raises(InputError, match="unknown language 'eng'; did you mean 'en'"):
        tiny.decode(encoded := tiny.encode(clips[0][0]), "eng")
    with pytest.raises(InputError, match="500 words"):
        tiny.align(encoded, "en", ["a"] * 500)
