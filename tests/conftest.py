import inspect
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from speech import NAME, TEST, TRAIN, rows_of, with_tiny_networks
from threadpoolctl import threadpool_limits

import soundalike

RAY_FILES = ("test_cluster", "test_hosts", "test_local_ray")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "system" or "speech_data" in item.fixturenames:
            item.add_marker(pytest.mark.system)
        # The tests that start Ray run one after another, beside the others.
        starts_ray = item.path.stem in RAY_FILES or '"local"' in inspect.getsource(item.function)
        item.add_marker(pytest.mark.xdist_group("ray" if starts_ray else item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def private_cache(request, tmp_path_factory):
    """Tests neither read nor fill the user's cache. Converted models are kept from run to run, in pytest's."""
    folder = tmp_path_factory.mktemp("cache")
    (folder / "encoders").symlink_to(request.config.cache.mkdir("encoders"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOUNDALIKE_CACHE", str(folder))
        yield


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Further ones only spin while another process of the tests has their core."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def speech_data():
    """The folder of real corpora that docs/benchmarks.md describes; the test is skipped without it."""
    folder = Path(os.environ.get("SOUNDALIKE_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "an4-train.tsv").exists():
        pytest.skip("no real corpora: set SOUNDALIKE_DATA")
    return folder


@pytest.fixture(scope="session")
def named(speech_data):
    """Five short sentences with `speech.NAME`, which the default model never writes."""
    rows = (row for row in rows_of(speech_data / "jargon-train.tsv") if re.search(rf"{NAME}\b", row["text"]))
    return sorted(rows, key=lambda row: len(row["text"]))[:5]


@pytest.fixture(scope="session")
def demo_store(private_cache, tmp_path_factory):
    """An mfcc store of the demo's training voices: one shard, built in-process. Do not change it."""
    store = tmp_path_factory.mktemp("stores") / "demo"
    soundalike.build(TRAIN, store=store, front_end="mfcc", address="none")
    return store


@pytest.fixture(scope="session")
def growing_store(demo_store, tmp_path_factory):
    """A copy to which tests only add methods. Its networks are tiny."""
    return with_tiny_networks(shutil.copytree(demo_store, tmp_path_factory.mktemp("stores") / "growing"))


@pytest.fixture(scope="session")
def demo_transcripts(demo_store):
    return soundalike.transcribe(TEST, store=demo_store, address="none")


@pytest.fixture
def store_copy(demo_store, tmp_path):
    return shutil.copytree(demo_store, tmp_path / "copy")


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its location."""

    def save(content, name="file.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save
