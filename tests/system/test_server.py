"""`serve` as a process of its own on loopback, with OpenAI's client and a real browser."""

import re
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import av
import httpx
import numpy as np
import openai
import pytest
import soundfile
from browser import FLAGS
from playwright.sync_api import expect, sync_playwright
from speech import COMMAND, NAME, TEST, files_of, rows_of, run, write_table

import soundalike
from soundalike.jobs.server.guard import MOST_BYTES, MOST_WAITING
from soundalike.text.normalisation import normalise

ROWS, KEY = rows_of(TEST), "0123456789abcdef"
AUDIO = Path(ROWS[1]["audio"])


@contextmanager
def serving(*options):
    with subprocess.Popen(
        [*COMMAND, "serve", "--port", "0", *map(str, options)], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            address = next(
                found[0] for line in process.stderr if (found := re.search("http://127.0.0.1:\\d+", line))
            )
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                client.process = process
                yield client
        finally:
            process.kill()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("served") / "store"


@pytest.fixture(scope="module")
def server(store):
    """Each test leaves it with no corrections."""
    with serving("--store", store) as client:
        yield client


def post(client, path, audio=AUDIO, headers=None, **fields):
    return client.post(f"/v1/{path}", files={"file": Path(audio).read_bytes()}, data=fields, headers=headers)


def test_openais_client_gets_every_format_with_the_commands_words(server):
    client = openai.OpenAI(
        base_url=f"{server.base_url}/v1",
        api_key="none",
        http_client=openai.DefaultHttpxClient(trust_env=False),
    )

    def asked(**options):
        return client.audio.transcriptions.create(file=AUDIO, model="whisper-1", **options)

    assert asked().text == (said := run("transcribe", AUDIO).stdout).strip()
    assert asked(response_format="text", language="en") == said
    for name in "srt", "vtt":
        assert asked(response_format=name) == run("transcribe", AUDIO, "--format", name).stdout
    verbose = asked(response_format="verbose_json", timestamp_granularities=["word", "segment"])
    type(verbose).model_validate(verbose.model_dump())
    assert verbose.language == "english" and len(verbose.words) == len(said.split())
    assert post(
        server, "audio/transcriptions", response_format="verbose_json", timestamp_granularities="word"
    ).json()["words"]
    assert "whisper-1" in [model.id for model in client.models.list()]
    with pytest.raises(openai.BadRequestError, match="cannot be read as audio"):
        client.audio.transcriptions.create(file=b"not audio", model="any")


def test_a_browsers_webm_which_gives_no_length(server, tmp_path):
    with av.open(AUDIO) as source, av.open(tmp_path / "a", "w", "webm", options={"live": "1"}) as target:
        stream = target.add_stream_from_template(source.streams[0])
        for packet in (packet for packet in source.demux() if packet.size):
            packet.stream = stream
            target.mux(packet)
    assert (
        normalise(post(server, "audio/transcriptions", tmp_path / "a").json()["text"])
        == ROWS[1]["text"].split()
    )


@pytest.mark.parametrize("fields", [{"language": "klingon"}, {"response_format": "doc"}, {"stream": "true"}])
def test_a_bad_field_is_a_400_in_their_shape(server, fields):
    response = post(server, "audio/transcriptions", **fields)
    assert response.status_code == 400 and response.json()["error"].keys() == {
        "message",
        "type",
        "param",
        "code",
    }


def test_limits_get_a_quick_refusal(server, tmp_path):
    soundfile.write(tmp_path / "long.flac", np.zeros(61 * 8000), 8000)
    assert post(server, "corrections", tmp_path / "long.flac", text="a").status_code == 413
    with server.stream(
        "POST",
        "/v1/audio/transcriptions",
        headers={"Content-Length": str(MOST_BYTES + 1), "Expect": "100-continue"},
        content=(bytes(10**6 if n else 1) for n in range(MOST_BYTES // 10**6 + 1)),
    ) as response:
        assert response.status_code == 413
    with ThreadPoolExecutor(2 * MOST_WAITING) as pool:
        statuses = {
            one.status_code
            for one in pool.map(
                lambda _: post(server, "audio/transcriptions", language="en"), range(2 * MOST_WAITING)
            )
        }
    assert statuses == {200, 429}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Host": "rebound.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_site_can_neither_read_nor_write(server, store, headers):
    assert post(server, "corrections", headers=headers, text=ROWS[1]["text"]).status_code == 403
    assert server.get("/v1/corrections", headers=headers).status_code == 403 and not files_of(store)


def test_a_correction_counts_at_once_and_goes_without_trace(server, store, named):
    def heard(**fields):
        return NAME in post(server, "audio/transcriptions", named[2]["audio"], **fields).json()["text"]

    assert not heard() and heard(prompt=f"Spathi, {NAME}")
    kept = [
        post(server, "corrections", row["audio"], text=row["text"], speaker="ann").json() for row in named[:2]
    ]
    assert NAME in kept[0]["learnt"] and heard()
    assert post(server, "corrections", text="we all went home for the evening").status_code == 400
    assert {one["id"] for one in server.get("/v1/corrections").json()["data"]} == {one["id"] for one in kept}
    data = files_of(store).values()
    assert Path(named[0]["audio"]).read_bytes() in data and AUDIO.read_bytes() not in data
    assert not soundalike.info(store=store).missing_audio and soundalike.check(store=store) == {}
    for one in kept:
        assert server.delete(f"/v1/corrections/{one['id']}").json()["deleted"]
    assert not heard() and not files_of(store)
    assert server.delete(f"/v1/corrections/{kept[0]['id']}").status_code == 404


def test_in_a_browser_a_name_is_corrected_saved_and_then_right(server, named):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("no chromium on PATH")
    with sync_playwright() as playwright:
        page, problems = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.goto(str(server.base_url))
        draft = page.frame_locator("#review").locator("textarea")
        for row in named[:2]:
            page.set_input_files("#file", row["audio"])
            expect(page.frame_locator("#review").locator("h1")).to_have_text(
                Path(row["audio"]).name, timeout=60_000
            )
            draft.fill(row["text"])
            draft.press("Control+s")
            expect(page.locator("#corrections")).to_contain_text(row["text"], timeout=60_000)
        expect(page.locator("#learnt")).to_contain_text(NAME)
        page.set_input_files("#file", named[2]["audio"])
        expect(page.frame_locator("#review").locator("h1")).to_have_text(
            Path(named[2]["audio"]).name, timeout=60_000
        )
        assert NAME in draft.input_value()
        for left in 1, 0:
            page.get_by_role("button", name="Remove").first.click()
            expect(page.locator("#corrections li")).to_have_count(left, timeout=60_000)
    assert not problems


def test_a_key_a_change_made_beside_it_and_a_stop(store_copy, tmp_path, monkeypatch):
    assert "needs a key" in run("serve", "--host", "0.0.0.0").stderr
    monkeypatch.setenv("SOUNDALIKE_API_KEY", KEY)
    with serving("--store", store_copy) as client, ThreadPoolExecutor(1) as pool:
        assert post(client, "audio/transcriptions").status_code == 401 and client.get("/health").is_success
        client.headers["Authorization"] = f"Bearer {KEY}"
        assert post(client, "audio/transcriptions").json()["text"] == ROWS[1]["text"]
        soundalike.add(
            write_table(tmp_path / "c.tsv", [ROWS[1] | {"text": "Go left 1, TuRn right three."}]),
            store=store_copy,
        )
        assert "TuRn" in post(client, "audio/transcriptions").json()["text"]
        soundfile.write(tmp_path / "long.flac", np.tile((sound := soundfile.read(AUDIO))[0], 150), sound[1])
        answer = pool.submit(post, client, "audio/transcriptions", tmp_path / "long.flac")
        time.sleep(1)
        client.process.send_signal(signal.SIGTERM)
        assert len(answer.result().json()["text"].split()) > 600 and client.process.wait(60) == 0
