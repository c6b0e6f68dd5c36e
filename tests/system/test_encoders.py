"""The ONNX graphs against ``transformers``, which the ``reference`` extra installs."""

import os
import shutil

import numpy as np
import pytest
from speech import TEST, TRAIN, rows_of, write_table

import soundalike
from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.features.front_ends import pretrained_named
from soundalike.hmm.features.pretrained import MODELS
from soundalike.whisper import encoder as whisper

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
TINY_WHISPER = {
    "d_model": 32,
    "encoder_layers": 3,
    "decoder_layers": 1,
    "encoder_attention_heads": 2,
    "decoder_attention_heads": 2,
    "encoder_ffn_dim": 48,
    "decoder_ffn_dim": 48,
}


@pytest.fixture(scope="module")
def samples():
    return read_audio(Utterance("a", rows_of(TEST)[0]["audio"]), pytest.fail)


def reference(model, samples):
    with torch.no_grad():
        normal = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return model.eval()(torch.from_numpy(normal)[None], output_hidden_states=True)


def padded_reference(model, samples):
    """Whisper's own layers, on 30 s of input at our level."""
    mel = whisper.log_mel(np.pad(samples, (0, 30 * 16000 - len(samples))), model.config.num_mel_bins)
    with torch.no_grad():
        hidden = model.eval().encoder(torch.from_numpy(mel.T)[None], output_hidden_states=True).hidden_states
    return [layer[0, : len(samples) // whisper.HOP].numpy() for layer in hidden]


def cosines_of(ours, theirs):
    return (ours * theirs).sum(axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)


def tiny_model(folder, kind="Wav2Vec2", **options):
    torch.manual_seed(0)
    config = getattr(transformers, f"{kind}Config")(**(TINY_WHISPER if kind == "Whisper" else TINY) | options)
    model = getattr(transformers, f"{kind}Model")(config)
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
    ours = pretrained_named(str(tmp_path), layers=(0, 2), quantise=False).extract(samples).values
    np.testing.assert_allclose(ours, np.hstack([hidden[0][0], hidden[2][0]]), atol=5e-3, rtol=2e-3)


@pytest.mark.parametrize(
    ("quantise", "mean", "median", "letters"), [(False, 0.9999, 0.9999, 0.98), (True, 0.9, 0.96, 0.7)]
)
def test_wav2vec2_gives_the_same_layers_and_letters(samples, quantise, mean, median, letters):
    """The model is unsure of synthetic speech, so rounding moves it more there than on real speech."""
    theirs = reference(transformers.Wav2Vec2ForCTC.from_pretrained(MODELS["wav2vec2"]), samples)
    front_end = pretrained_named(MODELS["wav2vec2"], quantise=quantise)
    features, ctc, _ = front_end.extract(samples)
    ours = front_end.expand(features)
    expected = np.hstack([theirs.hidden_states[layer][0] for layer in front_end.layers])
    cosines = cosines_of(ours, expected)
    assert cosines.mean() > mean and np.median(cosines) > median
    assert (ctc.log_probabilities.argmax(axis=1) == theirs.logits[0].argmax(dim=1).numpy()).mean() > letters


@pytest.mark.parametrize("bands", [80, 128])
def test_whispers_input_is_its_own_but_for_the_level(samples, bands):
    extractor = transformers.WhisperFeatureExtractor(feature_size=bands)
    theirs = extractor(samples, sampling_rate=16000).input_features[0].T
    padded = np.pad(samples, (0, 30 * 16000 - len(samples)))
    ours = whisper.log_mel(padded, bands)
    np.testing.assert_allclose(ours, theirs - theirs.min() + whisper.FLOOR, atol=1e-3)
    np.testing.assert_allclose(whisper.log_mel(padded / 20, bands), ours, atol=1e-3)


@pytest.mark.parametrize("bands", [80, 128])
def test_a_random_whisper_gives_the_layers_of_padded_audio(tmp_path, samples, bands):
    hidden = padded_reference(tiny_model(tmp_path, "Whisper", num_mel_bins=bands), samples)
    ours = pretrained_named(str(tmp_path), layers=(0, 2, 3), quantise=False).extract(samples).values
    np.testing.assert_allclose(ours, np.hstack([hidden[0], hidden[2], hidden[3]]), atol=5e-3, rtol=2e-3)


def test_a_trained_whisper_gives_nearly_the_layers_of_padded_audio(samples):
    hidden = padded_reference(transformers.WhisperModel.from_pretrained("openai/whisper-tiny"), samples)
    front_end = pretrained_named("openai/whisper-tiny")
    ours = np.split(front_end.extract(samples).values.astype(np.float32), 3, axis=1)
    for layer, own in zip(front_end.layers, ours, strict=True):
        mean = hidden[layer].mean(axis=0)
        assert cosines_of(own - mean, hidden[layer] - mean).mean() > 0.9


@pytest.mark.parametrize(
    ("kind", "length", "frames"),
    [
        ("Wav2Vec2", 5, 1),
        ("Wav2Vec2", 720, 2),
        ("Wav2Vec2", 16000 * 70, 3499),
        ("Whisper", 5, 1),
        ("Whisper", 720, 2),
        ("Whisper", 1401 * 320 - 1, 1400),
        ("Whisper", 16000 * 70, 3500),
    ],
)
def test_any_length_gives_a_frame_every_hop(tmp_path, kind, length, frames):
    tiny_model(tmp_path, kind)
    noise = np.random.default_rng(0).normal(size=length).astype(np.float32)
    assert len(pretrained_named(str(tmp_path)).extract(noise).values) == frames


@pytest.mark.parametrize("kind", ["Wav2Vec2", "Whisper"])
def test_a_store_carries_an_encoder_that_came_from_a_folder(tmp_path, monkeypatch, kind):
    tiny_model(tmp_path / "model", kind)
    corpus = write_table(tmp_path / "few.tsv", rows_of(TRAIN)[::6])
    soundalike.build(corpus, store=tmp_path / "store", front_end=str(tmp_path / "model"), address="none")
    audio = rows_of(TEST)[0]["audio"]
    before = soundalike.transcribe(audio, store=tmp_path / "store")
    shutil.rmtree(tmp_path / "model")
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "another-cache"))
    assert soundalike.transcribe(audio, store=(tmp_path / "store").rename(tmp_path / "moved")) == before


def test_a_whisper_with_another_window_is_refused(tmp_path):
    tiny_model(tmp_path, "Whisper", max_source_positions=750)
    with pytest.raises(soundalike.InputError, match="30 s windows"):
        pretrained_named(str(tmp_path))


def test_another_kind_of_model_is_refused(tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "bert"}')
    with pytest.raises(soundalike.InputError, match="model type is bert"):
        pretrained_named(str(tmp_path))
