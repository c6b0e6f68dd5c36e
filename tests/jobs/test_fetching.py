"""Getting an encoder, from a hub on loopback that serves a tiny one with random weights."""

import hashlib
import json
import logging
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from huggingface_hub import constants
from safetensors.numpy import save
from speech import TRAIN, rows_of, write_table

import soundalike
from soundalike.hmm.features import pretrained as encoder
from soundalike.hmm.features.front_ends import front_end_named

COMMIT, SOUND = "c" * 40, np.ones(4000, np.float32)
CONFIG = {
    "model_type": "wav2vec2",
    "architectures": ["Wav2Vec2ForCTC"],
    "hidden_size": 32,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "num_conv_pos_embedding_groups": 1,
    "feat_extract_norm": "group",
    "conv_kernel": [40, 16],
    "conv_stride": [20, 16],
}


def tiny_weights():
    layer, random = "encoder.layers.0.", np.random.default_rng(0)
    first, positions = "feature_extractor.conv_layers.0.", "encoder.pos_conv_embed.conv."
    linear = [
        "feature_projection.projection",
        *(f"{layer}attention.{part}_proj" for part in ("q", "k", "v", "out")),
        *(f"{layer}feed_forward.{part}_dense" for part in ("intermediate", "output")),
    ]
    norms = [first + "layer_norm", "encoder.layer_norm", layer + "layer_norm", layer + "final_layer_norm"]
    shapes = {
        first + "conv.weight": (32, 1, 40),
        "feature_extractor.conv_layers.1.conv.weight": (32, 32, 16),
        positions + "weight_g": (1, 1, 2),
        positions + "weight_v": (32, 32, 2),
        positions + "bias": (32,),
        **{f"{name}.weight": (32, 32) for name in linear},
        **{f"{name}.{part}": (32,) for name in norms for part in ("weight", "bias")},
    }
    return save({name: random.standard_normal(shape, np.float32) / 4 for name, shape in shapes.items()})


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.asked.append(f"{self.command} {self.path}")
        *_, revision, name = self.path.split("/")
        data = self.server.files.get(name)
        self.send_response(403 if name in self.server.down else 404 if data is None else 200)
        if data or not self.server.is_mirror:
            self.send_header("X-Repo-Commit", COMMIT if revision == "main" else revision)
        if data is None and not self.server.is_mirror:
            self.send_header("X-Error-Code", "EntryNotFound")
        self.send_header("ETag", hashlib.sha256(data or b"").hexdigest())
        self.send_header("Content-Length", str(len(data or b"")))
        self.end_headers()
        self.wfile.write(data if data and self.command == "GET" else b"")

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.files = {"config.json": json.dumps(CONFIG).encode(), "model.safetensors": tiny_weights()}
        server.asked, server.down, server.is_mirror = [], set(), False
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "cache"))
        encoder._latest.clear()
        yield server
        server.shutdown()
    encoder._latest.clear()


def forget_encoders(tmp_path, *folders):
    encoder._latest.clear()
    for folder in ("cache", *folders):
        shutil.rmtree(tmp_path / folder)


def test_a_model_is_fetched_once_before_any_work_and_an_outage_is_no_utterances_fault(hub, tmp_path, caplog):
    caplog.set_level(logging.INFO, "soundalike")
    corpus, store = write_table(tmp_path / "few.tsv", rows_of(TRAIN)[::12]), tmp_path / "store"
    options = {"store": store, "address": "none"}
    soundalike.build(corpus, front_end="tiny/model", isolated=True, **options)
    assert caplog.messages[0].startswith("Downloading tiny/model (revision cccccccc)")
    assert caplog.messages[1].startswith("Downloading: 0% of")
    assert hub.asked.count(f"GET /tiny/model/resolve/{COMMIT}/model.safetensors") == 1

    forget_encoders(tmp_path, "hub")
    hub.down = {"model.safetensors"}
    for job in (
        lambda: soundalike.build(corpus, front_end="tiny/model", store=tmp_path / "second"),
        lambda: soundalike.transcribe(corpus, **options),
        lambda: soundalike.evaluate(corpus, **options),
        lambda: soundalike.add(corpus, **options),
        lambda: soundalike.refit(**options),
    ):
        hub.asked.clear()
        with pytest.raises(soundalike.InputError, match=r"^tiny/model: .* cannot be fetched"):
            job()
        assert sum("safetensors" in request for request in hub.asked) == 1
    assert not (tmp_path / "second").exists()
    with pytest.raises(soundalike.ClusterError, match="a worker cannot get the encoder"):
        front_end_named("tiny/model").extract(SOUND)


def test_the_default_models_are_pinned(hub):
    assert front_end_named("wav2vec2").revision == "22aad52d435eb6dbaf354bdad9b0da84ce7d6156"
    assert front_end_named("whisper").revision == "973afd24965f72e36ca33b3055d56a652f456b4d"
    assert not any("/main/" in request for request in hub.asked)


@pytest.mark.parametrize("is_mirror", [False, True])
def test_a_cached_model_with_no_vocabulary_works_offline(hub, tmp_path, monkeypatch, is_mirror):
    hub.is_mirror = is_mirror
    online = front_end_named("tiny/model").extract(SOUND).values
    forget_encoders(tmp_path)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    np.testing.assert_array_equal(front_end_named("tiny/model").extract(SOUND).values, online)


def test_a_file_named_weights_in_the_working_folder_does_no_harm(hub, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights").write_text("mine")
    assert front_end_named("tiny/model").extract(SOUND).values.shape == (12, 64)
    assert (tmp_path / "weights").read_text() == "mine"
    assert next(tmp_path.glob("cache/encoders/*/weights")).stat().st_size > 4096
