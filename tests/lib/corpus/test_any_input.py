"""Whatever is done to a good file, its reader gives utterances or an `InputError`."""

import io
import json
import re
from contextlib import suppress

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.corpus.read import corpus_resources, read_corpus
from soundalike.errors import InputError

RECORDING = {
    "id": "r",
    "sampling_rate": 1,
    "sources": [{"type": "file", "channels": [0, 1], "source": "a.wav"}],
}
SAID = {
    "id": "s",
    "recording_id": "r",
    "start": 1,
    "duration": 2,
    "channel": 1,
    "text": "a",
    "custom": {"x": 1},
}
CUT = {"id": "c", "start": 0, "duration": 5, "supervisions": [SAID], "recording": RECORDING}
ROW = {"audio": "a.wav", "text": "yes", "offset": 1, "duration": 2, "channel": 0}
GRID = '"ooTextFile" "TextGrid" 0 5 2 "TextTier" "p" 0 5 1 1 "x" "IntervalTier" "words" 0 5 1 0 1.5 "yes"'
CORPORA = {
    "csv": {"metadata.csv": 'id,audio,text,start,end,channel\na,a.wav,"b, c",1.5,0:02,A\nb,b.wav,d,,,\n'},
    "tsv": {"metadata.tsv": "audio\ttext\tstart\na.wav\tyes\t1,5\n"},
    "jsonl": {"metadata.jsonl": json.dumps(ROW)},
    "lhotse": {"recordings.jsonl": json.dumps(RECORDING), "supervisions.jsonl": json.dumps(SAID)},
    "kaldi": {
        "wav.scp": "r sox a.wav -t wav - remix 1 |",
        "segments": "u r 0 1",
        "text": "u a",
        "utt2spk": "u s",
    },
    "sphinx": {
        "etc/a_train.fileids": "s/a\n",
        "etc/a_train.transcription": "<s> A </s> (a)",
        "etc/a.lm": "x",
    },
    "librispeech": {"1-2.trans.txt": "1-2-3 A", "SPEAKERS.TXT": "1 | F"},
    "srt": {"a.srt": "1\n00:00:01,000 --> 00:00:02,000\nyes\n\n2\n00:00:03,000 --> 00:00:04,000\nno\n"},
    "vtt": {"a.en.vtt": "WEBVTT\n\n0:01.0 --> 0:02.0\n \nA: a\n\n0:02.0 --> 0:03.0\nA: a\nB: b\n"},
    "stm": {"x.stm": ";; x\na A ann 0 1.5 <o,male> { a / b }\na 2 bob 1 2 c\n"},
    "ljspeech": {"metadata.csv": "a|1|one\nb|2|two\n"},
    "textgrid": {"a.TextGrid": GRID},
    "lab": {"a.lab": "0 1 a\n1 2 b\n"},
}
SCRAPS = st.sampled_from(
    [*"\n\t ,;|\"'\\/():-", "", "-1", "1e99", "nan", "9" * 400, "\\ud800", "²", "x://", "~"]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | SCRAPS | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["path", "id"]), inner),
    max_leaves=3,
)


def check(location):
    with suppress(InputError):
        for utterance in read_corpus(location, lambda message: None):
            assert utterance.audio and (utterance.start or 0) >= 0
            assert utterance.end is None or utterance.end > (utterance.start or 0)
            (utterance.id + (utterance.text or "")).encode()
        corpus_resources(location)


@pytest.mark.parametrize("shape", CORPORA)
@settings(max_examples=40)
@given(data=st.data())
def test_edited_text(lay_out, shape, data):
    files = CORPORA[shape]
    assert read_corpus(lay_out(files, "a.wav"), pytest.fail)
    name = data.draw(st.sampled_from(list(files)))
    tokens = re.findall(r"\w+|\W", files[name])
    for _ in range(data.draw(st.integers(1, 3))):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(SCRAPS | st.text(max_size=3))
    check(lay_out({name: "".join(tokens)}))


@given(st.sampled_from([CUT, ROW]), st.data())
def test_any_json_in_any_field(lay_out, record, data):
    def changed(value):
        if isinstance(value, dict) and (value is record or data.draw(st.integers(0, 3))):
            key = data.draw(st.sampled_from(list(value)))
            return value | {key: changed(value[key])}
        return (
            [changed(value[0])] if isinstance(value, list) and data.draw(st.booleans()) else data.draw(JSON)
        )

    check(lay_out({"t.jsonl": json.dumps(changed(record))}) / "t.jsonl")


@pytest.fixture(scope="module")
def binary_tables():
    parquet, workbook, book = io.BytesIO(), io.BytesIO(), openpyxl.Workbook()
    pyarrow.parquet.write_table(
        pyarrow.Table.from_pylist([ROW | {"audio": {"bytes": b"RIFF", "path": "a"}}]), parquet
    )
    book.active.append(list(ROW))
    book.active.append(list(ROW.values()))
    book.save(workbook)
    return parquet.getvalue(), workbook.getvalue()


@given(st.integers(0, 1), st.integers(0, 6000), st.binary(min_size=1, max_size=3))
def test_damaged_binary_tables(lay_out, binary_tables, kind, position, damage):
    data = binary_tables[kind]
    position %= len(data)
    check(lay_out({"t": data[:position] + damage + data[position + len(damage) :]}) / "t")
