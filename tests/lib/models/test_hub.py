"""Getting an encoder, from a hub on loopback that serves a tiny one with random weights."""

import hashlib
import json
import logging
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from huggingface_hub import constants
from safetensors.numpy import save
from speech import TRAIN, rows_of, write_table

import soundalike
from soundalike.hmm.features.front_ends import front_end_named
from soundalike.models import checkpoints, loaded, progress

COMMIT, SOUND = "c" * 40, np.ones(4000, np.float32)
REFUSALS = {
    "tiny/gated": (401, "GatedRepo"),
    "tiny/unaccepted": (403, "GatedRepo"),
    "tiny/modle": (401, None),
}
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
    return {name: random.standard_normal(shape, np.float32) / 4 for name, shape in shapes.items()}


def in_shards(weights):
    places = {name: f"part-{n % 2}.safetensors" for n, name in enumerate(weights)}
    files = {
        file: save({name: weights[name] for name in weights if places[name] == file})
        for file in places.values()
    }
    return files | {"model.safetensors.index.json": json.dumps({"weight_map": places}).encode()}


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        hub = self.server
        hub.asked.append(f"{self.command} {self.path}")
        model, _, rest = self.path[1:].partition("/resolve/")
        revision, name = rest.split("/")
        commit, data = hub.refs.get(revision, revision), hub.files.get(name)
        if model in REFUSALS:
            status, code = REFUSALS[model]
        elif len(commit) != 40:
            status, code = 404, "RevisionNotFound"
        elif name in hub.down or "*" in hub.down:
            status, code = 403, None
        else:
            status, code = (404, "EntryNotFound") if data is None else (200, None)
        self.send_response(status)
        if status == 200 or not hub.is_mirror:
            self.send_header("X-Repo-Commit", commit)
        if code and not hub.is_mirror:
            self.send_header("X-Error-Code", code)
        body = data if status == 200 else b""
        self.send_header("ETag", hashlib.sha256(body).hexdigest())
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.files = {"config.json": json.dumps(CONFIG).encode(), "model.safetensors": save(tiny_weights())}
        server.asked, server.down, server.is_mirror = [], set(), False
        server.refs = {"main": COMMIT, "v1": "1" * 40}
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "cache"))
        loaded._recent.clear()
        yield server
        server.shutdown()
    loaded._recent.clear()


def forget_encoders(tmp_path, *folders):
    loaded._recent.clear()
    for folder in ("cache", *folders):
        shutil.rmtree(tmp_path / folder)


def test_a_model_is_fetched_once_before_any_work_and_an_outage_is_no_utterances_fault(hub, tmp_path, caplog):
    caplog.set_level(logging.INFO, "soundalike")
    corpus, store = write_table(tmp_path / "few.tsv", rows_of(TRAIN)[::12]), tmp_path / "store"
    options = {"store": store, "address": "none"}
    soundalike.build(corpus, front_end="tiny/model", isolated=True, **options)
    assert caplog.messages[0].startswith("Downloading tiny/model (revision cccccccc, 0 MB)")
    assert caplog.messages[1].startswith("Converting tiny/model")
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


def test_a_users_model_follows_main_unless_it_names_a_revision(hub, monkeypatch):
    assert front_end_named("tiny/model").revision == COMMIT
    hub.refs["main"] = "d" * 40
    assert front_end_named("tiny/model").revision == "d" * 40
    assert front_end_named(f"tiny/model@{COMMIT}").revision == COMMIT
    assert front_end_named("openai/whisper-small@main").revision == "d" * 40
    assert checkpoints.model_type("tiny/model@v1") == "wav2vec2"
    assert front_end_named("tiny/model@v1:layers=1").extract(SOUND).values.shape == (12, 32)
    assert f"GET /tiny/model/resolve/{'1' * 40}/model.safetensors" in hub.asked
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert front_end_named("tiny/model").revision == "d" * 40


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize("outage", ["offline", "refusing"])
def test_a_whole_cached_model_needs_no_hub(hub, tmp_path, monkeypatch, sharded, outage):
    """A mirror leaves no note in the cache of the files that the model lacks."""
    hub.is_mirror = True
    if sharded:
        hub.files = {"config.json": hub.files["config.json"], **in_shards(tiny_weights())}
    online = front_end_named("tiny/model").extract(SOUND).values
    forget_encoders(tmp_path)
    hub.down = {"*"}
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", outage == "offline")
    np.testing.assert_array_equal(front_end_named("tiny/model").extract(SOUND).values, online)
    for name in ("tokenizer.json", "generation_config.json"):
        assert checkpoints.read_file("tiny/model", COMMIT, name) is None

    forget_encoders(tmp_path)
    next(tmp_path.glob("hub/*/snapshots/*/*.safetensors")).unlink()
    with pytest.raises(soundalike.InputError, match="cannot be fetched"):
        front_end_named("tiny/model").fetch()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("tiny/gated", "is gated. Accept its terms"),
        ("tiny/unaccepted", "is gated. Accept its terms"),
        ("tiny/modle", "has no such model. Check its spelling"),
        ("tiny/model@v2", "no such branch, tag or commit"),
        ("./models/tiny/model", "no such folder, and it is not a hub name"),
    ],
)
def test_each_refusal_names_its_cause(hub, model, message):
    with pytest.raises(soundalike.InputError, match=f"^{model}: .*{message}"):
        checkpoints.model_type(model)


def test_a_first_run_shows_progress_and_clears_what_a_killed_one_left(hub, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "soundalike")
    monkeypatch.setattr(progress, "_LINE_EVERY", 0)
    front_end = front_end_named("tiny/model")
    etag = hashlib.sha256(hub.files["model.safetensors"]).hexdigest()
    draft = tmp_path / "cache" / "encoders" / f"{front_end.key}.draft"
    draft.mkdir(parents=True)
    (draft / "transformer.weights").write_bytes(b"half")
    (partial := tmp_path / "hub/models--tiny--model/blobs" / f"{etag}.0123abcd.incomplete").write_bytes(
        b"half"
    )
    assert front_end.extract(SOUND).values.shape == (12, 64)
    assert not draft.exists() and not partial.exists()
    assert "Downloading: 100% of" in caplog.text and "Converting: 9" in caplog.text


def test_other_front_ends_import_neither_whisper_nor_the_hub():
    program = "import sys, soundalike.hmm.features.front_ends; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"soundalike.whisper", "huggingface_hub", "onnx"} & set(modules)


def test_weights_lie_outside_the_graph_and_the_working_folder(hub, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "transformer.weights").write_text("mine")
    assert front_end_named("tiny/model").extract(SOUND).values.shape == (12, 64)
    assert (tmp_path / "transformer.weights").read_text() == "mine"
    assert next(tmp_path.glob("cache/encoders/*/transformer.weights")).stat().st_size > 4096
