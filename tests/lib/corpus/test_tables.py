import datetime
import gzip
import json

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import write_atomically

ROWS = [
    {
        "id": "007",
        "audio": "wav/a.wav",
        "text": 'café, "now"',
        "speaker": "ann",
        "gender": "woman",
        "age": 31,
    },
    {"id": "b", "audio": "wav/b.wav", "text": None, "speaker": "bob", "gender": "M", "age": None},
]


def expected(folder):
    return [
        Utterance("007", f"{folder}/wav/a.wav", 'café, "now"', "ann", "f", columns={"age": "31"}),
        Utterance("b", f"{folder}/wav/b.wav", None, "bob", "m"),
    ]


def jsonl(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


PLAIN = (
    "id\taudio\ttext\tspeaker\tgender\tage\n"
    '007\twav/a.wav\tcafé, "now"\tann\tF\t31\n'
    "b\twav/b.wav\t\tbob\tm\t\n"
)
QUOTED = 'id,audio,text,speaker,gender,age\n007,wav/a.wav,"café, ""now""",ann,f,31\nb,wav/b.wav,,bob,male\n'
TABLES = {
    "plain.tsv": PLAIN,
    "pipes.txt": PLAIN.replace("\t", " | "),
    "excel.txt": PLAIN.replace('café, "now"', '"café,\n""now"""').replace("\n", "\r\n").encode("utf-16"),
    "packed.tsv.gz": gzip.compress(PLAIN.encode()),
    "joined.tsv": PLAIN.replace("\nb\t", "\n" + PLAIN.partition("\n")[0] + "\nb\t"),
    "quoted.csv": QUOTED,
    "windows.csv": QUOTED.replace("/", "\\").encode("cp1252"),
    "copied.csv": QUOTED.replace("wav/", "C:\\Users\\Ann\\corpus\\wav\\"),
    "titled.csv": "sep=;\nAudio;;\n\nUtterance ID;File Name;Transcript;Speaker_ID;SEX;age;\n;;;;;;\n"
    '007; wav/a.wav ;"café, ""now""";ann;Female;31;\n\nb;./wav/b.wav;;bob;man;;\n',
    "rows.jsonl": jsonl(*ROWS),
    "comment.jsonl": "// exported\n\n" + jsonl(*ROWS),
    "array.json": json.dumps(ROWS, indent=2),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_spelling_gives_the_same_corpus(lay_out, name):
    folder = lay_out({name: TABLES[name]}, "wav/a.wav", "wav/b.wav")
    assert read_corpus(folder / name, pytest.fail) == expected(folder)


def test_parquet(tmp_path):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(ROWS), tmp_path / "a.parquet")
    assert read_corpus(tmp_path / "a.parquet", pytest.fail) == expected(tmp_path)


def test_a_workbook_with_a_cover_sheet_a_title_and_a_time(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [["Recordings"], [], [None, *ROWS[0], "end"], *([None, *row.values()] for row in ROWS)]:
        sheet.append(row)
    sheet.append([None, 3, "c.wav", 7, None, None, None, datetime.time(0, 1, 2, 500_000)])
    book.save(tmp_path / "a.xlsx")
    timed = Utterance("3", f"{tmp_path}/c.wav", "7", end=62.5)
    assert read_corpus(tmp_path / "a.xlsx", pytest.fail) == [*expected(tmp_path), timed]


def test_a_table_at_a_url():
    write_atomically("memory://corpus/a.tsv", PLAIN.encode())
    assert read_corpus("memory://corpus/a.tsv", pytest.fail) == expected("memory://corpus")
    assert read_corpus("memory://corpus", pytest.fail) == expected("memory://corpus")


def test_common_voice_with_its_stray_quotes(lay_out):
    table = (
        "client_id\tpath\tsentence_id\tsentence\tgender\taccents\n"
        'c1\tcv_1.mp3\ts1\t"Well, he said\tfemale_feminine\tWelsh\n'
        'c2\tcv_2.mp3\ts2\tand left"\tnon-binary\t\n'
    )
    folder = lay_out({"train.tsv": table, "dev.tsv": table}, "clips/cv_1.mp3")
    columns = {"sentence_id": "s1", "accents": "Welsh"}
    other = {"sentence_id": "s2", "gender_as_written": "non-binary"}
    assert read_corpus(folder, pytest.fail) == [
        Utterance("cv_1", f"{folder}/clips/cv_1.mp3", '"Well, he said', "c1", "f", columns=columns),
        Utterance("cv_2", f"{folder}/clips/cv_2.mp3", 'and left"', "c2", columns=other),
    ]


@pytest.mark.parametrize(
    "table",
    [
        "audio,start,end\na.wav,1.5,1062.25",
        "audio;start;end\na.wav;1,500;1.062,25",
        'audio,start,end\na.wav,1.5,"1,062.25"',
        "audio,Start (s),End (s)\na.wav,0:01.5,00:17:42.250",
        "audio,start_ms,end_ms\na.wav,1500,1062250",
        jsonl({"audio_filepath": "a.wav", "offset": 1.5, "duration": 1060.75}),
    ],
)
def test_spans(lay_out, table):
    [utterance] = read_corpus(lay_out({"t": table}) / "t", pytest.fail)
    assert (utterance.id, utterance.start, utterance.end) == ("a-00001500", 1.5, 1062.25)


def test_ids_come_from_files_and_repeats_are_kept(lay_out):
    folder = lay_out({"t.txt": "x/1.wav|yes\ny/1.wav|no\ny/2.wav|go\ny/2.wav|stop\n"})
    found = [(utterance.id, utterance.text) for utterance in read_corpus(folder / "t.txt", pytest.fail)]
    assert found == [("x-1", "yes"), ("y-1", "no"), ("2", "go"), ("2", "stop")]


def test_a_missing_start_among_spans_is_pointed_out(lay_out):
    warnings = []
    read_corpus(lay_out({"t.csv": "audio,start,end\na.wav,0,1\na.wav,n/a,9\n"}) / "t.csv", warnings.append)
    assert "line 3: has an end but no start" in warnings[0]


def test_unusable_rows_are_named_and_left_out(lay_out):
    warnings = []
    folder = lay_out({"t.csv": "audio,start,end\na.wav,0,1\n,0,1\na.wav,2,1\n"})
    assert len(read_corpus(folder / "t.csv", warnings.append)) == 1
    assert "line 3: left out" in warnings[0] and "line 4: left out" in warnings[1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "is empty"),
        ("audio,text\n", "corpus is empty"),
        ("name,words\na,b\n", "no header row with an audio column"),
        ("audio,text\na.wav,yes, please\n", "line 2: has 3 cells"),
        ('audio,text\na.wav,"yes\nb.wav,no\n', "line 2: a quote is not closed"),
        ("audio,text,Text\na.wav,a,b\n", "both give the text"),
        ("audio,start\na.wav,soon\n", "line 2: 'soon' is not a time"),
        ("audio;start\na.wav;1,500\n", "line 2: the comma in '1,500'"),
        ('{"audio": "a.wav"}\n{"audio": \n', "line 2: not valid JSON"),
        ("audio\nreference://a.wav\n", "cannot come from reference://"),
    ],
)
def test_refusals_name_the_line_and_the_cause(lay_out, table, message):
    with pytest.raises(InputError, match=message):
        read_corpus(lay_out({"t.csv": table}) / "t.csv", pytest.fail)


RECORDING = {
    "id": "r",
    "sources": [{"type": "file", "channels": [0, 1], "source": "r.wav"}],
    "sampling_rate": 8000,
}
SUPERVISION = {"id": "s", "recording_id": "r", "start": 1.0, "duration": 2.0, "channel": 1, "text": "hi"}


def test_lhotse_recordings_and_supervisions(lay_out):
    said = SUPERVISION | {"speaker": "ann", "gender": "F", "custom": {"age": 31}}
    names = ["m/x_recordings_dev.jsonl.gz", "m/x_supervisions_dev.jsonl.gz"]
    packed = [gzip.compress(jsonl(row).encode()) for row in (RECORDING, said)]
    folder = lay_out(dict(zip(names, packed, strict=True)), "r.wav")
    for name in [*names, "m"]:
        assert read_corpus(folder / name, pytest.fail) == [
            Utterance("s", f"{folder}/r.wav", "hi", "ann", "f", 1.0, 3.0, 1, {"age": "31"})
        ]


def test_lhotse_cuts_count_from_their_own_start(lay_out):
    cut = {"id": "c", "start": 10, "duration": 5, "supervisions": [SUPERVISION], "recording": RECORDING}
    faster = cut | {"recording": RECORDING | {"transforms": [{"name": "Speed"}]}}
    folder = lay_out({"a.jsonl": jsonl(cut, cut | {"supervisions": []}), "b.jsonl": jsonl(faster)})
    assert read_corpus(folder / "a.jsonl", pytest.fail) == [
        Utterance("s", f"{folder}/r.wav", "hi", start=11.0, end=13.0, channel=1),
        Utterance("c", f"{folder}/r.wav", start=10.0, end=15.0),
    ]
    with pytest.raises(InputError, match="has transforms"):
        read_corpus(folder / "b.jsonl", pytest.fail)


@pytest.mark.parametrize(
    ("of_cut", "covered", "channel"), [(1, [0, 1], 1), ([0, 1], 1, 1), ([0, 1], [0, 1], None)]
)
def test_a_resampled_cut_keeps_its_own_channel(lay_out, of_cut, covered, channel):
    resampled = RECORDING | {"transforms": [{"name": "Resample", "kwargs": {"source_sampling_rate": 44100}}]}
    cut = {"id": "c", "start": 0, "duration": 5, "channel": of_cut, "recording": resampled}
    folder = lay_out({"a.jsonl": jsonl(cut | {"supervisions": [SUPERVISION | {"channel": covered}]})})
    [utterance] = read_corpus(folder / "a.jsonl", pytest.fail)
    assert (utterance.recording, utterance.channel, utterance.start) == ("r", channel, 1.0)


def test_only_nemo_cuts_a_file_at_its_duration(lay_out):
    rows = [{"audio_filepath": "a.wav", "duration": 1.5}, {"audio_filepath": "b.wav", "duration": 0}]
    rows.append({"audio_filepath": "c.wav", "offset": None, "duration": 2})
    folder = lay_out({"nemo.json": jsonl(*rows), "t.csv": "audio,duration\na.wav,2\n"})
    found = [
        (one.id, one.end)
        for name in ("nemo.json", "t.csv")
        for one in read_corpus(folder / name, pytest.fail)
    ]
    assert found == [("a", 1.5), ("b", None), ("c", 2), ("a", None)]


@pytest.mark.parametrize(
    ("table", "speaker"),
    [
        ('LJ1-1|"No. 1, file, he said|"Number one, file, he said\nLJ1-2|go|go\n', None),
        ('LJ1-1|"Number one, file, he said\r\nLJ1-2|go|\r\n\r\n', None),
        ('sep=|\nA title||\nid|text\nLJ1-1|"""Number one,\nfile, he said"\nLJ1-2|go\n', None),
        ('LJ1-1|ann|"Number one, file, he said\nLJ1-2|ann|go\n', "ann"),
        ('LJ1-1,"""Number one, file, he said"\nLJ1-2,go\n', None),
    ],
)
def test_ljspeech(lay_out, table, speaker):
    folder = lay_out({"metadata.csv": table}, "wavs/LJ1-1.flac", "README")
    assert read_corpus(folder, pytest.fail) == [
        Utterance("LJ1-1", f"{folder}/wavs/LJ1-1.flac", '"Number one, file, he said', speaker),
        Utterance("LJ1-2", f"{folder}/wavs/LJ1-2.flac", "go", speaker),
    ]


def test_common_voice_spontaneous_speech(lay_out):
    files = {
        "ss-corpus-en.tsv": "client_id\taudio_file\tprompt\ttranscription\nc1\ts-1.mp3\tWhy?\tbecause\n",
        "ss-reported-audios-en.tsv": "client_id\taudio_file\treason\nc2\ts-2.mp3\tnoise\n",
    }
    folder = lay_out(files, "audios/s-1.mp3")
    assert read_corpus(folder, pytest.fail) == [
        Utterance("s-1", f"{folder}/audios/s-1.mp3", "because", "c1", columns={"prompt": "Why?"})
    ]


def test_channels_in_files_of_their_own(lay_out):
    sources = [{"type": "file", "channels": [n], "source": f"{n}.wav"} for n in (0, 1)]
    cut = {"id": "c", "start": 0, "duration": 5, "recording": RECORDING | {"sources": sources}}
    cut["supervisions"] = [SUPERVISION | {"channel": [0, 1]}]
    folder, warnings = lay_out({"a.jsonl": jsonl(cut | {"channel": 1}, cut | {"channel": [0, 1]})}), []
    right, _ = read_corpus(folder / "a.jsonl", warnings.append)
    assert (right.audio, right.channel, right.channel_name) == (f"{folder}/1.wav", None, "2")
    assert warnings == [
        f"{folder}/a.jsonl, line 2: channels [0, 1] are in several files, and only {folder}/0.wav is read"
    ]


def test_a_folder_whose_table_is_unreadable_gives_the_cause(lay_out):
    with pytest.raises(InputError, match=r"no text for them .*t.csv: no header row"):
        read_corpus(lay_out({"t.csv": "name,words\nx,y\n"}, "a.wav"), pytest.fail)
