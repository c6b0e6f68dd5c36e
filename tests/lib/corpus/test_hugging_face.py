import json
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from speech import TEST

import soundalike
from soundalike.audio.read import probe_audio, read_audio
from soundalike.corpus.read import read_corpus, read_inputs
from soundalike.errors import InputError


def save(path, rows, features=None, **options):
    table = pyarrow.Table.from_pylist(rows)
    table = table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features or {}}})})
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(table, path, row_group_size=2, **options)
    return path


def inside(utterance):
    return {"bytes": Path(utterance.audio).read_bytes(), "path": Path(utterance.audio).name}


@pytest.fixture(scope="module")
def files():
    return read_corpus(TEST, pytest.fail)[:5]


@pytest.mark.parametrize("write_statistics", [True, False])
def test_audio_inside_is_the_same_as_in_files(tmp_path, files, write_statistics):
    rows = [{"file": "/gone/a.wav", "audio": inside(one), "text": one.text} for one in files]
    rows[3]["audio"] = {"bytes": None, "path": files[3].audio}
    table = save(tmp_path / "a [1].parquet", rows, write_statistics=write_statistics)
    for found, file in zip(read_corpus(table, pytest.fail), files, strict=True):
        assert (found.id, found.text, probe_audio(found)) == (file.id, file.text, probe_audio(file))
        assert np.array_equal(read_audio(found, pytest.fail), read_audio(file, pytest.fail))


def test_classes_have_names_and_nameless_audio_has_ids(tmp_path):
    rows = [{"speech": {"bytes": b"RIFF", "path": None}, "label": n, "sex": 1 - n} for n in (0, 1)]
    features = {"speech": {"_type": "Audio"}, "label": {"names": ["yes", "no"]}, "sex": {"names": ["m", "f"]}}
    found = read_corpus(save(tmp_path / "t.parquet", rows, features), pytest.fail)
    assert [(one.id, one.text, one.gender) for one in found] == [("t-0", "yes", "f"), ("t-1", "no", "m")]
    [bare] = read_corpus(save(tmp_path / "b.parquet", [{"wav": b"RIFF"}]), pytest.fail)
    assert bare.audio == f"parquet://{tmp_path}/b.parquet/wav/0/b-0"


@pytest.mark.parametrize(
    "name", ["data/{}-0000{}-of-00002.parquet", "{}-0000{}-of-00002-9f.parquet", "en/{}/000{}.parquet"]
)
def test_a_folder_of_shards_means_its_training_split(tmp_path, name):
    for split, shard in (("test", 0), ("train", 0), ("train", 1)):
        save(
            tmp_path / name.format(split, shard),
            [{"audio": {"bytes": b"x", "path": "a.wav"}, "text": f"{split} {shard}"}],
        )
    found = read_corpus(tmp_path, pytest.fail)
    assert [one.text for one in found] == ["train 0", "train 1"] and found[0].id != found[1].id
    assert read_inputs([tmp_path], pytest.fail) == found


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("metadata.csv", "file_name,transcription\n{0}.wav,{0}\n"),
        ("metadata.jsonl", '{{"file_name": "{0}.wav", "text": "{0}"}}'),
    ],
)
def test_folders_with_metadata(lay_out, name, table):
    parts = {"data/train/x": "go", "data/train/y": "no", "data/test": "stop", "data/dev": "up"}
    files = {f"{part}/{name}": table.format(word) for part, word in parts.items()}
    folder = lay_out(files, *(f"{part}/{word}.wav" for part, word in parts.items()))
    assert [(one.audio, one.text) for one in read_corpus(folder, pytest.fail)] == [
        (f"{folder}/data/train/x/go.wav", "go"),
        (f"{folder}/data/train/y/no.wav", "no"),
    ]
    (folder / "data/train").rename(folder / "data/eval")
    with pytest.raises(InputError, match=r"several splits.*data/dev/metadata"):
        read_corpus(folder, pytest.fail)


def test_a_store_keeps_audio_that_lies_inside_a_table(tmp_path, store_copy, files, demo_transcripts):
    rows = [{"audio": inside(one), "text": one.text, "speaker": one.speaker} for one in files]
    table = save(tmp_path / "t.parquet", rows)
    heard = soundalike.transcribe(table, store=store_copy, address="none")
    assert [one.text for one in heard] == [one.text for one in demo_transcripts[:5]]
    assert not soundalike.add(table, store=store_copy, address="none").left_out
    page = tmp_path / "why.html"
    again = soundalike.explain(heard[0].audio, store=store_copy, output=page, address="none")
    assert again.text == files[0].text and files[0].id in page.read_text()
