import json
import shutil
from dataclasses import replace

import jiwer
import numpy as np
import pytest
import soundfile
import soxr
from speech import TEST, TRAIN, files_of, rows_of, run, write_table

import soundalike
from soundalike.audio.read import read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.jobs import batch as batching
from soundalike.jobs.steps.choose import Choice
from soundalike.jobs.steps.load import Reading
from soundalike.jobs.steps.outputs import choose_targets
from soundalike.jobs.transcribe import transcripts

ROWS = rows_of(TEST)


def samples_of(row):
    return read_audio(Utterance("", row["audio"]), pytest.fail)


def test_words_have_times_confidence_and_sources(demo_transcripts):
    stored = {row["id"]: row for row in rows_of(TRAIN)}
    assert [t.id for t in demo_transcripts] == [row["id"] for row in ROWS]
    for transcript in demo_transcripts:
        times = [
            0,
            *(time for word in transcript.words for time in (word.start, word.end)),
            transcript.duration,
        ]
        assert times == sorted(times)
    words = [word for transcript in demo_transcripts for word in transcript.words]
    assert all(0 <= word.confidence <= 1 and word.exemplars for word in words)
    assert all(
        e.speaker == stored[e.utterance]["speaker"] and e.start < e.end for w in words for e in w.exemplars
    )
    assert np.mean([word.word in stored[word.exemplars[0].utterance]["text"].split() for word in words]) > 0.9


def test_one_bad_file_costs_no_other_its_result(demo_store, tmp_path):
    (tmp_path / "empty.wav").touch()
    result = run(
        "transcribe",
        tmp_path / "gone.wav",
        ROWS[0]["audio"],
        tmp_path / "empty.wav",
        "--store",
        demo_store,
        "--format",
        "jsonl",
    )
    gone, good, empty = map(json.loads, result.stdout.splitlines())
    assert result.returncode == 1
    assert list(good) == ["id", "audio", "text", "words", "written"] and good["text"] == ROWS[0]["text"]
    assert list(good["words"][0]) == ["word", "start", "end", "confidence", "exemplars", "written"]
    assert list(good["words"][0]["exemplars"][0]) == ["utterance", "speaker", "start", "end"]
    assert "no such file" in gone["error"] and "empty" in empty["error"]
    assert "gone.wav: no such file" in result.stderr and "empty.wav: the file is empty" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--store", "nowhere"], "nowhere is not a store: there is no such folder"),
        (["--store", "."], "is not a store: it has no manifest.json"),
        (["--method", "kn"], "did you mean 'knn'"),
        (["--set", "baem=3"], "did you mean 'beam'"),
        (["--set", "beam=wide"], "beam must be a number"),
        (["--format", "srt", ROWS[1]["audio"]], "a file for each input"),
        (["--output", "."], "is a folder"),
        (["--output", ".", "--method", "knn"], "is a folder"),
        (["--output", ROWS[0]["audio"]], "would be overwritten"),
    ],
)
def test_refusals_exit_2(demo_store, tmp_path, arguments, message):
    result = run("transcribe", "--store", demo_store, *arguments, ROWS[0]["audio"], cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "") and message in result.stderr
    assert not list(tmp_path.iterdir()) and soundalike.info(store=demo_store).version == 1


def test_any_rate_and_a_chosen_channel(demo_store, tmp_path):
    left, right = (soxr.resample(samples_of(r), 16000, 44100) for r in ROWS[:2])
    both = np.zeros((max(len(left), len(right)), 2))
    both[: len(left), 0], both[: len(right), 1] = left, right
    soundfile.write(tmp_path / "call.wav", both, 44100)
    for channel in (0, 1):
        (heard,) = soundalike.transcribe(tmp_path / "call.wav", store=demo_store, channel=channel)
        assert heard.text == ROWS[channel]["text"]


def test_a_long_recording_is_cut_and_timed_from_its_start(demo_store, demo_transcripts, tmp_path):
    clips = [samples_of(row) for row in ROWS]
    soundfile.write(tmp_path / "long.flac", np.concatenate(clips), 16000)
    (heard,) = soundalike.transcribe(tmp_path / "long.flac", store=demo_store)
    assert heard.duration > 36 and jiwer.wer(" ".join(row["text"] for row in ROWS), heard.text) < 0.08
    expected = sum(map(len, clips[:-1])) / 16000 + demo_transcripts[-1].words[-1].start
    assert heard.words[-1].start == pytest.approx(expected, abs=0.08)


def test_silence_and_steady_noise_give_no_words(demo_store, tmp_path):
    soundfile.write(tmp_path / "silence.wav", np.zeros(48000), 16000)
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 48000), 16000)
    assert [(t.text, t.error) for t in soundalike.transcribe(tmp_path, store=demo_store)] == [("", None)] * 2


def test_an_interrupted_job_goes_on_and_notices_changed_inputs(
    demo_store, demo_transcripts, tmp_path, monkeypatch
):
    rows = [ROWS[0] | {"audio": str(shutil.copy(ROWS[0]["audio"], tmp_path / "first.opus"))}, *ROWS[1:]]
    corpus, output = write_table(tmp_path / "corpus.tsv", rows), tmp_path / "out.txt"
    job = transcripts(
        corpus, Choice(demo_store), choose_targets(output, "text", False), Reading(), None, "none"
    )
    assert len([next(job) for _ in range(10)]) == 10
    job.close()
    assert not output.exists()

    shutil.copy(ROWS[5]["audio"], rows[0]["audio"])
    decoded, real = [], batching.decode_batch
    monkeypatch.setattr(
        batching, "decode_batch", lambda batch, *rest: decoded.extend(batch) or real(batch, *rest)
    )
    again = soundalike.transcribe(corpus, store=demo_store, format="text", output=output)
    assert {piece.segment.utterance.id for piece in decoded} == {row["id"] for row in [ROWS[0], *ROWS[10:]]}
    assert again == [
        replace(demo_transcripts[5], id=rows[0]["id"], audio=rows[0]["audio"]),
        *demo_transcripts[1:],
    ]
    assert output.read_text().splitlines() == [transcript.text for transcript in again]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["corpus.tsv", "first.opus", "out.txt"]


def test_an_interrupted_long_recording_goes_on_from_its_finished_pieces(store_copy, tmp_path, monkeypatch):
    def counting(batch, *rest):
        if len(decoded) == stop:
            raise KeyboardInterrupt
        decoded.extend(piece.segment.utterance.start for piece in batch)
        return real(batch, *rest)

    soundfile.write(
        audio := tmp_path / "long.flac", np.concatenate([samples_of(row) for row in ROWS * 2]), 16000
    )
    options = {"store": store_copy, "output": tmp_path / "out.jsonl", "workers": 1}
    whole, real, decoded, stop = soundalike.transcribe(audio, store=store_copy), batching.decode_batch, [], 2
    monkeypatch.setattr(batching, "_BATCH_SECONDS", 0)
    monkeypatch.setattr(batching, "decode_batch", counting)
    with pytest.raises(KeyboardInterrupt):
        soundalike.transcribe(audio, **options)
    stop = None
    soundalike.Recogniser(store_copy, method="hmm")  # another job has a method tuned
    assert soundalike.transcribe(audio, **options) == whole
    assert len(decoded) == len(set(decoded)) > 3


def test_evaluate_says_when_the_store_holds_its_audio(demo_store, tmp_path, caplog):
    stored = rows_of(TRAIN)[0]
    rows = [
        ROWS[0],
        stored | {"id": "renamed", "audio": shutil.copy(stored["audio"], tmp_path / "copy.opus")},
    ]
    assert (
        "utterances_in_store"
        not in soundalike.evaluate(write_table(tmp_path / "a.tsv", rows[:1]), store=demo_store).details
    )
    assert not caplog.text
    assert (
        soundalike.evaluate(write_table(tmp_path / "b.tsv", rows), store=demo_store).details[
            "utterances_in_store"
        ]
        == 1
    )
    assert "holds the audio of 1 of the 2 test utterances, such as renamed" in caplog.text


def test_evaluate_gives_the_share_of_unknown_words_and_lists_no_template_figures(demo_store, tmp_path):
    corpus = write_table(tmp_path / "c.tsv", [ROWS[0] | {"text": "start some loud music"}])
    result = soundalike.evaluate(corpus, store=demo_store)
    assert result.details["unknown_words"] == 0.5 and "Unknown to the store: 50.0%" in result.summary()
    summary = replace(result, details={"same_gender_run": 2.0, "oracle_wer": 0.1}).summary()
    assert "oracle_wer" in summary and "same_gender_run" not in summary


def test_ids_cannot_steer_output_files_out_of_their_folder(demo_store, tmp_path):
    rows = [row | {"id": name} for row, name in zip(ROWS, ("../up", "Same", "same"), strict=False)]
    soundalike.transcribe(
        write_table(tmp_path / "c.tsv", rows), store=demo_store, format="srt", output=tmp_path / "out"
    )
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "Same.srt",
        "_._up.srt",
        "same-2.srt",
    ]


def test_evaluate_agrees_with_jiwer_and_counts_a_failure(demo_store, demo_transcripts, tmp_path):
    texts = [
        f"Go, {row['text'].upper()}!" if n % 3 else " ".join(row["text"].split()[1:])
        for n, row in enumerate(ROWS)
    ]
    rows = [row | {"text": text} for row, text in zip(ROWS, texts, strict=True)]
    rows[-1]["audio"] = "gone.wav"
    report = tmp_path / "report.html"
    result = run(
        "evaluate",
        write_table(tmp_path / "c.tsv", rows),
        "--store",
        demo_store,
        "--json",
        "--oracle",
        "--report",
        report,
    )
    ours = json.loads(result.stdout)
    references = [text.lower().replace(",", "").replace("!", "") for text in texts]
    theirs = jiwer.process_words(references, [t.text for t in demo_transcripts[:-1]] + [""])
    assert result.returncode == 1 and ours["failed"] == 1 and ours["wer"] == pytest.approx(theirs.wer)
    assert all(ours[kind] == getattr(theirs, kind) for kind in ("substitutions", "deletions", "insertions"))
    assert 0 < ours["details"]["oracle_wer"] <= ours["wer"] and ours["details"]["lattice_density"] >= 1
    assert ROWS[0]["id"] in report.read_text() and report.read_text().count("data:audio") == len(rows) - 1


def test_no_output_replaces_the_users_data(demo_store, tmp_path):
    audio = shutil.copy(ROWS[0]["audio"], tmp_path / "a.opus")
    corpus = write_table(tmp_path / "c.tsv", [ROWS[0] | {"id": "a", "audio": audio}])
    (tmp_path / "a.srt").write_text("corrected by hand")
    (tmp_path / "link").symlink_to(corpus)
    before = files_of(tmp_path)
    for job, options in (
        (soundalike.transcribe, {"output": tmp_path / "link"}),
        (soundalike.transcribe, {"output": tmp_path / "other.wav"}),
        (soundalike.align, {"output": tmp_path, "format": "srt"}),
        (soundalike.evaluate, {"report": corpus}),
    ):
        with pytest.raises(soundalike.InputError, match="would be overwritten"):
            job(corpus, store=demo_store, **options)
    with pytest.raises(soundalike.InputError, match="cannot write in"):
        soundalike.evaluate(corpus, store=demo_store, report=corpus / "report.html")
    assert files_of(tmp_path) == before


def test_a_very_narrow_beam_still_finds_words(demo_store):
    assert soundalike.evaluate(TEST, store=demo_store, settings={"beam": 1}).wer < 0.1
