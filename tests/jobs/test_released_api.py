"""A program written for release 46b83e0, on which it passes too. Never change what it uses: only add."""

import dataclasses
import inspect
import json
import subprocess
import sys
from pathlib import Path

import soundalike as s

SPEECH = Path(__file__).parents[2] / "jobs" / "data" / "demo"
WHERE = "workers address"
ARGUMENTS = {
    "add": f"corpora * store words channel {WHERE}",
    "align": f"corpus * store format output channel {WHERE}",
    "build": f"corpora * store front_end lexicon lm lm_text shards index cost_columns noise isolated posteriors channel {WHERE}",
    "check": "* store",
    "demo": f"* {WHERE}",
    "download": "name * output",
    "evaluate": f"corpus * store method report oracle settings grammar noise snr seed channel {WHERE}",
    "explain": f"audio * store output method settings grammar channel {WHERE}",
    "forget": "* store speakers utterances",
    "info": "* store",
    "refit": f"* store shards {WHERE}",
    "sweep": f"recipe * output {WHERE}",
    "transcribe": f"inputs * store method format output settings grammar channel {WHERE}",
    "validate": f"corpora * lexicon {WHERE}",
}
FIELDS = {
    "Cell": "name corpus settings evaluation error cpu_seconds peak_memory_mb",
    "Change": "store left_out",
    "Evaluation": "utterances method audio_seconds cpu_seconds details",
    "Exemplar": "utterance speaker start end",
    "ScoredUtterance": "id speaker gender reference hypothesis error",
    "StoreInfo": "store format version front_end utterances seconds frames speakers genders shards bytes index states words methods held_out_wer",
    "Transcript": "id audio words duration error",
    "Word": "word start end confidence exemplars",
}


def test_functions_keep_their_arguments_and_classes_their_fields():
    for name, arguments in ARGUMENTS.items():
        positional, _, keywords = arguments.partition("*")
        inspect.signature(getattr(s, name)).bind(*positional.split(), **dict.fromkeys(keywords.split()))
        assert (
            list(inspect.signature(getattr(s, name)).parameters)[: len(positional.split())]
            == positional.split()
        )
    for name, fields in FIELDS.items():
        assert [one.name for one in dataclasses.fields(getattr(s, name))][
            : len(fields.split())
        ] == fields.split()
        getattr(s, name)(*[()] * len(fields.split()))
    assert all(issubclass(kind, s.SoundalikeError) for kind in (s.InputError, s.StoreError, s.ClusterError))


def test_a_script(store_copy, tmp_path):
    store, audio, about = store_copy, SPEECH / "mia-01.opus", s.info(store=store_copy)
    assert {
        "knn",
        "hmm",
        "knn+hmm",
        "knn+template",
        "hmm+template",
        "knn+hmm+template",
        "template",
        "best",
    } <= about.methods.keys()
    assert about.held_out_wer["best"] < 0.1 and about.methods["hmm"]["hmm_weight"] > 0
    settings = about.methods["best"]
    (heard,) = s.transcribe([audio], store=store, settings=settings, format="ctm", output=tmp_path / "a.ctm")
    assert (tmp_path / "a.ctm").read_text().split()[:5:4] == ["mia-01", heard.words[0].word]
    assert s.explain(audio, store=store, output=tmp_path / "a.html") == heard
    result = s.evaluate(
        SPEECH / "test.tsv", store=store, method="hmm", oracle=True, workers=1, address="none"
    )
    assert result.details["oracle_wer"] <= result.wer == result.total.errors / result.total.words < 0.06
    assert {
        "wer",
        "words",
        "substitutions",
        "deletions",
        "insertions",
        "failed",
        "interval",
    } <= result.to_dict().keys()
    assert s.align(SPEECH / "test.tsv", store=store)[0].text == heard.text
    assert s.add(SPEECH / "test.tsv", store=store).store.utterances == about.utterances + 30
    assert "mia" not in s.forget(store=store, speakers=["mia"]).store.speakers and s.check(store=store) == {}
    command = [sys.executable, "-m", "soundalike", "transcribe", audio, "--store", store, "--format", "jsonl"]
    line = json.loads(
        subprocess.run([*command, "--set", "beam=15", "--quiet"], capture_output=True, check=True).stdout
    )
    assert (line["id"], line["audio"], line["text"]) == ("mia-01", str(audio), heard.text)
    assert line["words"][0].keys() >= {"word", "start", "end", "confidence", "exemplars"}
