"""add, forget, refit and check, and what becomes of a store when they are cut short."""

import errno
import os
import shutil
from itertools import count
from pathlib import Path

import pytest
from speech import TEST, TRAIN, files_of, rows_of, run, write_table

import soundalike
from soundalike.audio.read import probe_audio
from soundalike.caches import cache_root
from soundalike.corpus.utterance import Utterance
from soundalike.storage.store import open_store, read_store

ROWS = rows_of(TEST)
MIA = [row for row in ROWS if row["speaker"] == "mia"]


def content_of(store):
    """Less the manifest, and the list by which caches are cleared."""
    erased = read_store(str(store)).manifest.parts.get("erased")
    return {
        name: data
        for name, data in files_of(store).items()
        if name not in ("manifest.json", erased and erased.path)
    }


@pytest.fixture
def mia(tmp_path):
    """A new voice, who calls nine by a new word."""
    return write_table(
        tmp_path / "mia.tsv", [row | {"text": row["text"].replace("nine", "nighn")} for row in MIA]
    )


def test_added_recordings_count_at_once_and_forgetting_undoes_them(
    store_copy, demo_store, demo_transcripts, mia
):
    change = soundalike.add(mia, store=store_copy)
    assert (change.left_out, change.store.words, change.store.speakers["mia"], change.store.version) == (
        {},
        27,
        len(MIA),
        2,
    )
    heard = soundalike.transcribe(mia, store=store_copy, method="knn+hmm+template")
    assert [t.text for t in heard] == [row["text"] for row in rows_of(mia)] and "nighn" in mia.read_text()
    assert {word.exemplars[0].speaker for t in heard for word in t.words} == {"mia"}

    cached = (
        cache_root()
        / "features"
        / (checksum := probe_audio(Utterance("", MIA[0]["audio"])).checksum)[:2]
        / checksum
    )
    assert cached.exists()
    result = run("forget", "--store", store_copy, "--speaker", "mia")
    assert result.returncode == 0 and not cached.exists()
    assert content_of(store_copy) == content_of(demo_store)
    assert soundalike.transcribe(TEST, store=store_copy) == demo_transcripts


def test_swapped_texts_are_left_out_unless_all_are_kept(store_copy, tmp_path):
    one, two = sorted(MIA, key=lambda row: len(row["text"]))[-2:]
    swapped = [one | {"text": two["text"]}, two | {"text": one["text"]}]
    corpus = write_table(tmp_path / "c.tsv", [*swapped, *(row for row in MIA if row not in (one, two))])
    change = soundalike.add(corpus, store=store_copy)
    assert change.left_out.keys() == {one["id"], two["id"]} and "--keep-all" in change.left_out[one["id"]]
    assert change.store.speakers["mia"] == len(MIA) - 2
    assert run("add", corpus, "--store", store_copy, "--keep-all").returncode == 0
    assert soundalike.info(store=store_copy).speakers["mia"] == len(MIA)


def test_a_wrong_text_of_new_words_is_left_out_and_a_second_add_changes_nothing(store_copy, tmp_path):
    longest = max(MIA, key=lambda row: len(row["text"]))
    corpus = write_table(
        tmp_path / "c.tsv",
        [row | {"text": "we went home and shut the window"} if row is longest else row for row in MIA],
    )
    assert list(soundalike.add(corpus, store=store_copy).left_out) == [longest["id"]]
    before = files_of(store_copy)
    assert (
        list(soundalike.add(corpus, store=store_copy).left_out) == [longest["id"]]
        and files_of(store_copy) == before
    )


def test_moved_audio_is_named_and_found_again_and_a_folder_with_both_can_be_moved(demo_store, tmp_path):
    shutil.copytree(demo_store, tmp_path / "a" / "store")
    (tmp_path / "a" / "old").mkdir()
    table = write_table(
        tmp_path / "a/old/c.tsv",
        [row | {"audio": Path(shutil.copy(row["audio"], tmp_path / "a/old")).name} for row in MIA[:3]],
    )
    soundalike.add(table, store=tmp_path / "a/store")
    (tmp_path / "a").rename(tmp_path / "b")
    store = tmp_path / "b/store"
    assert not soundalike.info(store=store).missing_audio
    (tmp_path / "b/old").rename(tmp_path / "b/new")
    assert (
        len(soundalike.info(store=store).missing_audio) == 3
        and "missing" in run("check", "--store", store).stderr
    )
    assert "new place of 3" in run("add", tmp_path / "b/new/c.tsv", "--store", store).stderr
    about = soundalike.info(store=store, recordings=True)
    assert not about.missing_audio and about.recordings[str(tmp_path / "b/new/mia-01.opus")] == 1
    assert soundalike.forget(store=store, recordings="mia-01.opus").store.speakers["mia"] == 2


def test_the_same_recording_changes_nothing_and_its_id_is_not_reused(store_copy, tmp_path):
    before, stored = files_of(store_copy), rows_of(TRAIN)[:3]
    soundalike.add(
        write_table(tmp_path / "same.tsv", [*stored, stored[0] | {"id": "renamed"}]), store=store_copy
    )
    for other in ({"text": "stop"}, {"audio": MIA[0]["audio"]}):
        with pytest.raises(soundalike.InputError, match=f"other audio.*{stored[0]['id']}"):
            soundalike.add(write_table(tmp_path / "clash.tsv", [MIA[1], stored[0] | other]), store=store_copy)
    assert files_of(store_copy) == before


def test_a_word_with_sounds_that_the_store_never_had_is_kept_and_heard(tmp_path):
    """No other word of the demo has the first sound of "channel"."""
    rows, new = rows_of(TRAIN)[::2], {"channel"}
    rest = [row for row in rows if not new & set(row["text"].split())]
    soundalike.build(write_table(tmp_path / "c.tsv", rest), store=tmp_path / "s", front_end="mfcc")
    added = write_table(tmp_path / "new.tsv", [row for row in rows if row not in rest])
    assert soundalike.add(added, store=tmp_path / "s").left_out == {}
    heard = " ".join(t.text for t in soundalike.transcribe(TEST, store=tmp_path / "s", method="hmm")).split()
    assert heard.count("channel") == sum(row["text"].count("channel") for row in ROWS)


def test_words_are_taught_without_audio(tmp_path):
    corpus = write_table(
        tmp_path / "c.tsv", [row for row in rows_of(TRAIN)[::2] if "nine" not in row["text"]]
    )
    soundalike.build(corpus, store=tmp_path / "s", front_end="mfcc", address="none")
    nines = write_table(tmp_path / "nines.tsv", [row for row in ROWS if "nine" in row["text"]])
    (tmp_path / "words.txt").write_text("\ufeffCall 9!\r\n\r\nnine\r\n")
    assert soundalike.add(store=tmp_path / "s", words=tmp_path / "words.txt").store.words == 26
    assert (
        sum("nine" in t.text for t in soundalike.transcribe(nines, store=tmp_path / "s"))
        > len(rows_of(nines)) / 2
    )
    assert soundalike.refit(store=tmp_path / "s").store.words == 26


def test_forgetting_quickly_takes_the_bytes_and_the_words_and_says_what_is_owed(store_copy, caplog):
    doomed = [row["id"] for row in rows_of(TRAIN) if "music" in row["text"]]
    change = soundalike.forget(store=store_copy, speakers=["cleo"], utterances=doomed, quick=True)
    assert change.store.words == 25 and "cleo" not in change.store.speakers and change.store.owed
    assert "soundalike forget" in caplog.text and soundalike.check(store=store_copy)
    assert not any(b"cleo" in data or b"music" in data for data in files_of(store_copy).values())
    cited = {
        e.speaker for t in soundalike.transcribe(TEST, store=store_copy) for w in t.words for e in w.exemplars
    }
    assert cited and "cleo" not in cited


def test_forget_refuses_a_typo_and_everything(store_copy):
    before = files_of(store_copy)
    with pytest.raises(soundalike.InputError, match="no speaker 'cloe'"):
        soundalike.forget(store=store_copy, speakers=["ada", "cloe"])
    with pytest.raises(soundalike.InputError, match="every utterance"):
        soundalike.forget(store=store_copy, speakers=soundalike.info(store=store_copy).speakers)
    assert files_of(store_copy) == before


def test_a_reader_holds_forgotten_files_only_until_the_next_forget(store_copy, caplog):
    with open_store(store_copy):
        soundalike.forget(store=store_copy, speakers="cleo", quick=True)
    assert "still reads the old version" in caplog.text
    assert any("17 forgotten utterances" in cause for cause in soundalike.check(store=store_copy).values())
    assert not soundalike.forget(store=store_copy).store.owed and soundalike.check(store=store_copy) == {}
    assert not any(b"cleo" in data for data in files_of(store_copy).values())


def test_refit_gives_the_store_that_a_build_would_and_loses_nothing(store_copy, demo_store, tmp_path):
    last = rows_of(TRAIN)[-1]
    soundalike.forget(store=store_copy, utterances=last["id"], quick=True)
    moved = shutil.copy(MIA[0]["audio"], tmp_path / "moved.opus")
    soundalike.add(write_table(tmp_path / "back.tsv", [last, MIA[0] | {"audio": moved}]), store=store_copy)
    os.unlink(moved)
    with pytest.raises(soundalike.InputError, match=r"would lose 1 utterances.*moved\.opus"):
        soundalike.refit(store=store_copy)
    assert soundalike.forget(store=store_copy, speakers="mia", quick=True).store.shards == 2
    assert soundalike.refit(store=store_copy, address="none").store.shards == 1
    assert content_of(store_copy) == content_of(demo_store)


def test_check_names_every_damaged_file(store_copy):
    assert run("check", "--store", store_copy).returncode == 0
    (chunk,), part = store_copy.glob("shards/*/frames.zarr/frames/c/0/0"), next(store_copy.glob("parts/*"))
    chunk.unlink()
    part.write_bytes(part.read_bytes()[::-1])
    result = run("check", "--store", store_copy)
    assert result.returncode == 1 and len(result.stdout.splitlines()) == 2
    assert f"{chunk}: no such file" in result.stdout and f"{part} does not match" in result.stdout


class Killed(BaseException):
    pass


@pytest.mark.parametrize("job", ["add", "forget"])
@pytest.mark.parametrize(
    "fault", [Killed(), OSError(errno.ENOSPC, "No space left on device")], ids=["kill", "full"]
)
def test_a_stop_at_any_write_leaves_the_old_store_or_the_new(demo_store, tmp_path, monkeypatch, job, fault):
    """Every call that changes the store's folder fails in turn, and so does every one after it."""
    corpus = write_table(tmp_path / "two.tsv", MIA[:2])

    def change(store):
        return (
            soundalike.add(corpus, store=store)
            if job == "add"
            else soundalike.forget(store=store, utterances="ada-01", quick=True)
        )

    change(finished := shutil.copytree(demo_store, tmp_path / "finished"))
    versions, seen = [read_store(str(store)).identity for store in (demo_store, finished)], set()
    for allowed in count():
        store, calls = shutil.copytree(demo_store, tmp_path / str(allowed), copy_function=os.link), count()
        (store / "manifest.json").unlink()
        shutil.copy(demo_store / "manifest.json", store)

        def failing(real, store=store, calls=calls, allowed=allowed):
            def call(path, *rest):
                if Path(path).is_relative_to(store) and next(calls) >= allowed:
                    raise fault
                return real(path, *rest)

            return call

        with monkeypatch.context() as patch:
            for name in ("replace", "remove", "unlink", "link"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                change(store)
                break
            except (Killed, soundalike.SoundalikeError):
                pass
        seen.add(versions.index(read_store(str(store)).identity))
        assert all("`soundalike forget`" in cause for cause in soundalike.check(store=store).values())
        change(store)
        assert files_of(store) == files_of(finished)
    assert seen == {0, 1}


def test_validate_lists_problems_by_kind(tmp_path):
    (tmp_path / "junk.wav").write_text("junk")
    faults = [
        {"audio": "gone.wav"},
        {"audio": "junk.wav"},
        {"id": ROWS[0]["id"]},
        {"text": ""},
        {"text": "go 漢"},
        {"text": "zorblat " * 20},
    ]
    corpus = write_table(
        tmp_path / "c.tsv", [row | fault for row, fault in zip(ROWS, faults + [{}] * 24, strict=True)]
    )
    found = {
        kind: [item.partition(":")[0] for item in items]
        for kind, items in soundalike.validate(corpus).items()
    }
    assert found == {
        "missing audio": [ROWS[0]["id"]],
        "unreadable audio": [ROWS[1]["id"]],
        "repeated ids": [ROWS[0]["id"]],
        "empty text": [ROWS[3]["id"]],
        "words with no pronunciation": ["漢"],
        "more text than fits the audio": [ROWS[5]["id"]],
        "guessed pronunciations": ["zorblat"],
    }
    assert (run("validate", corpus).returncode, run("validate", TEST).returncode) == (1, 0)


def test_align_times_the_given_words(demo_store, demo_transcripts, tmp_path):
    corpus = write_table(tmp_path / "c.tsv", [ROWS[0], ROWS[1] | {"text": "seven " * 40}])
    result = run("align", corpus, "--store", demo_store)
    lines = [line.split() for line in result.stdout.splitlines()]
    assert result.returncode == 1 and f"{ROWS[1]['id']}: it will not align" in result.stderr
    assert [line[4] for line in lines] == ROWS[0]["text"].split()
    assert [float(line[2]) for line in lines] == pytest.approx(
        [w.start for w in demo_transcripts[0].words], abs=0.06
    )
