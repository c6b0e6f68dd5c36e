"""The ONNX graphs against ``transformers``, which the ``reference`` extra installs."""

import os
import shutil

import numpy as np
import pytest
from speech import TEST, TRAIN, rows_of, write_table

import soundalike
from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.features.wav2vec2 import DEFAULT_MODEL, Wav2Vec2

load = __import__ if os.environ.get("CI") else pytest.importorskip
torch, transformers = load("torch"), load("transformers")

TINY = {
    "hidden_size": 32,
    "num_hidden_layers": 3,
    "num_attention_heads": 2,
    "intermediate_size": 48,
    "conv_dim": [24] * 7,
    "num_conv_pos_embeddings": 8,
    "num_conv_pos_embedding_groups": 2,
}


@pytest.fixture(scope="module")
def samples():
    return read_audio(Utterance("a", rows_of(TEST)[0]["audio"]), pytest.fail)


def reference(model, samples):
    with torch.no_grad():
        normal = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return model.eval()(torch.from_numpy(normal)[None], output_hidden_states=True)


def tiny_model(folder, kind="Wav2Vec2", **options):
    torch.manual_seed(0)
    model = getattr(transformers, f"{kind}Model")(getattr(transformers, f"{kind}Config")(**TINY | options))
    model.save_pretrained(folder)
    return model


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Wav2Vec2", {}),
        ("Wav2Vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}),
        ("Hubert", {"feat_proj_layer_norm": False, "num_conv_pos_embeddings": 7, "conv_bias": True}),
    ],
)
def test_every_architecture_gives_the_same_layers(tmp_path, samples, kind, options):
    hidden = reference(tiny_model(tmp_path, kind, **options), samples).hidden_states
    ours = Wav2Vec2.named(str(tmp_path), layers=(0, 2), quantise=False).extract(samples)
    np.testing.assert_allclose(ours, np.hstack([hidden[0][0], hidden[2][0]]), atol=5e-3, rtol=2e-3)


@pytest.mark.parametrize(
    ("quantise", "mean", "median", "letters"), [(False, 0.9999, 0.9999, 0.98), (True, 0.9, 0.96, 0.7)]
)
def test_the_default_encoder_gives_the_same_layers_and_letters(samples, quantise, mean, median, letters):
    """The model is unsure of synthetic speech, so rounding moves it more there than on real speech."""
    theirs = reference(transformers.Wav2Vec2ForCTC.from_pretrained(DEFAULT_MODEL), samples)
    front_end = Wav2Vec2.named(DEFAULT_MODEL, quantise=quantise)
    features = front_end.extract(samples)
    ours = front_end.expand(features)
    expected = np.hstack([theirs.hidden_states[layer][0] for layer in front_end.layers])
    cosines = (ours * expected).sum(axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(expected, axis=1)
    assert cosines.mean() > mean and np.median(cosines) > median
    assert (features[:, -32:].argmax(axis=1) == theirs.logits[0].argmax(dim=1).numpy()).mean() > letters


@pytest.mark.parametrize(("length", "frames"), [(5, 1), (720, 2), (16000 * 70, 3499)])
def test_any_length_gives_a_frame_every_hop(tmp_path, length, frames):
    tiny_model(tmp_path)
    noise = np.random.default_rng(0).normal(size=length).astype(np.float32)
    assert len(Wav2Vec2.named(str(tmp_path)).extract(noise)) == frames


def test_a_store_carries_an_encoder_that_came_from_a_folder(tmp_path, monkeypatch):
    tiny_model(tmp_path / "model")
    corpus = write_table(tmp_path / "few.tsv", rows_of(TRAIN)[::6])
    soundalike.build(corpus, store=tmp_path / "store", front_end=str(tmp_path / "model"), address="none")
    audio = rows_of(TEST)[0]["audio"]
    before = soundalike.transcribe(audio, store=tmp_path / "store")
    shutil.rmtree(tmp_path / "model")
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "another-cache"))
    assert soundalike.transcribe(audio, store=(tmp_path / "store").rename(tmp_path / "moved")) == before


def test_another_kind_of_model_is_refused(tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "bert"}')
    with pytest.raises(soundalike.InputError, match="model type is bert"):
        Wav2Vec2.named(str(tmp_path))
