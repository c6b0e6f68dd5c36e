import pytest
from praatio import textgrid

from soundalike.corpus.read import CorpusResources, corpus_resources, read_corpus, read_inputs
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError


def spans(location):
    return [(one.start, one.end, one.text, one.speaker) for one in read_corpus(location, pytest.fail)]


def test_kaldi_unsorted_with_segments(lay_out):
    files = {
        "wav.scp": "r2 /bin/sph2pipe -f wav -p -c 2 audio/b.sph |\nr1\taudio/a b.wav\n",
        "segments": "u2 r2 1.5 -1\r\nu1 r1 0 1.5\r\n\r\nu3 r9 0 1\r\n",
        "text": "u2\nu1 hello there\nu4 lost\n",
        "utt2spk": "u1 ann\nu2 bob\n",
        "spk2gender": "bob m\nann f\n",
        "spk2age": "ann 31\n",
    }
    folder = lay_out(
        {f"data/dev/{name}": text for name, text in files.items()}, "audio/a b.wav", "audio/b.sph"
    )
    warnings = []
    assert read_corpus(folder / "data/dev", warnings.append) == [
        Utterance(
            "u1", f"{folder}/audio/a b.wav", "hello there", "ann", "f", 0.0, 1.5, columns={"age": "31"}
        ),
        Utterance("u2", f"{folder}/audio/b.sph", None, "bob", "m", 1.5, None, 1),
    ]
    assert "line 4: left out u3" in warnings[0] and "u4" in warnings[1]
    with pytest.raises(InputError, match="name one of data/dev"):
        read_corpus(folder, pytest.fail)


def test_kaldi_repeats_are_kept(lay_out):
    folder = lay_out({"wav.scp": "a a.wav\n", "text": "a yes\na no\n"})
    assert [(one.id, one.text) for one in read_corpus(folder, pytest.fail)] == [("a", "yes"), ("a", "no")]


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("flac -c -d -s a.flac", None),
        ("sox 'a.flac' -r 16000 -t wav - remix 1", 0),
        ("sox -V1 a.flac -r16k -c1 -b16 -twav -", None),
        (
            "sox --no-show-progress a.flac --rate=16000 --channels 1 --encoding signed-integer --type wav -",
            None,
        ),
        ("/usr/bin/sox -qV a.flac -t wav -L - remix 2 rate -v 16k dither 2>/dev/null", 1),
        ("sph2pipe -fwav -p -c2 a.flac | sox -t wav - -r 16000 -t wav -", 1),
        ("ffmpeg -v 8 -i a.flac -ar 16000 -f wav pipe:1", None),
    ],
)
def test_a_plain_decoder_call_names_its_file(lay_out, command, channel):
    folder = lay_out({"wav.scp": f"a {command} |\n"})
    assert read_corpus(folder, pytest.fail) == [Utterance("a", f"{folder}/a.flac", channel=channel)]


@pytest.mark.parametrize(
    "command",
    [
        "touch ran",
        "cat a.wav; touch ran",
        "cat $(touch ran)",
        "sox a.wav -t wav - speed 0.9",
        "sox a.wav -t wav - trim 1 rate 16k",
        "sox a.wav b.wav -t wav -",
        "cat a.wav | sox -t wav - -t wav - reverse",
        "cat a.wav || touch ran",
        "ffmpeg -ss 3 -i a -",
    ],
)
def test_any_other_command_is_refused_and_not_run(lay_out, monkeypatch, command):
    folder = lay_out({"wav.scp": f"a {command} |\n"})
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match=r"line 1: .*never run"):
        read_corpus(folder, pytest.fail)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize("part", ["", "dev", "dev/19", "dev/19/7", "dev/19/7/19-7.trans.txt"])
def test_librispeech_from_any_level(lay_out, part):
    files = {
        "SPEAKERS.TXT": ";ID|SEX\n19 | F | dev | 1 | |A|B|\n",
        "dev/19/7/19-7.trans.txt": "19-7-1 B\n19-7-0 A A\n",
    }
    folder = lay_out(files, "dev/19/7/19-7-0.opus")
    assert read_corpus(folder / part, pytest.fail) == [
        Utterance("19-7-0", f"{folder}/dev/19/7/19-7-0.opus", "A A", "19", "f"),
        Utterance("19-7-1", f"{folder}/dev/19/7/19-7-1.flac", "B", "19", "f"),
    ]


def test_sphinxtrain_parts_and_resources(lay_out):
    files = {
        "etc/db_train.fileids": "ann/a\nann/b\n",
        "etc/db_train.transcription": "<s> NO </s> (b)\n<s> THE(2) END </s> (a)\n",
        "etc/db_test.fileids": "bob/c\n",
        "etc/db_test.transcription": "GO (c)\n",
        "etc/db.lm": b"\0binary",
        "etc/db.ug.lm": "made by hand\n\\data\\\n",
    }
    folder = lay_out(files, "etc/db.dic", "wav/ann/a.sph")
    assert read_corpus(folder, pytest.fail) == [
        Utterance("a", f"{folder}/wav/ann/a.sph", "THE END", "ann"),
        Utterance("b", f"{folder}/wav/ann/b.sph", "NO", "ann"),
    ]
    for name in ("db_test.fileids", "db_test.transcription"):
        assert spans(folder / "etc" / name) == [(None, None, "GO", "bob")]
    assert corpus_resources(folder) == CorpusResources(f"{folder}/etc/db.dic", f"{folder}/etc/db.ug.lm")
    assert corpus_resources(folder / "wav") == CorpusResources(None, None)


def test_one_folder_per_word(lay_out):
    folder = lay_out(
        {}, "go/1.wav", "go/go_ann_2.wav", "turn_left/1.wav", "_background_noise_/n.wav", "README.txt"
    )
    assert [(one.id, one.text, one.speaker) for one in read_corpus(folder, pytest.fail)] == [
        ("go-1", "go", None),
        ("go_ann_2", "go", "ann"),
        ("turn_left-1", "turn left", None),
    ]


def test_text_beside_audio(lay_out):
    files = {"ann/a.txt": "hello\r\nthere\r\n", "bob/b.LAB": "0 10 sil\n10 20 go\n", "c.txt": "10 20 go"}
    folder = lay_out(files, "ann/a.wav", "bob/b.MP3", "c.wav", "d.wav")
    assert [(one.id, one.text, one.speaker) for one in read_corpus(folder, pytest.fail)] == [
        ("a", "hello there", "ann"),
        ("b", "go", "bob"),
        ("c", "10 20 go", None),
        ("d", None, None),
    ]
    assert spans(folder / "c.wav") == [(None, None, "10 20 go", None)]


def test_one_broken_text_file_costs_only_its_recording(lay_out):
    warnings = []
    folder = lay_out({"a.txt": "go", "b.srt": "no cues"}, "a.wav", "b.wav")
    assert [one.text for one in read_corpus(folder, warnings.append)] == ["go", None]
    assert "b.srt" in warnings[0]


def test_subtitles(lay_out):
    srt = "1\n00:00:01,000 --> 00:00:02,500\n<i>call</i>\n911\n\n2\n01:00:00,000 --> 01:00:01,000\n42\n"
    vtt = "WEBVTT\n\nfirst\n00:01.000 --> 00:02.000 line:0\n<v Ann>salt &amp; pepper\n\nNOTE not said\n"
    folder = lay_out({"a.srt": srt, "b.vtt": vtt}, "a.wav", "b.mp4")
    assert spans(folder) == [
        (1, 2.5, "call 911", None),
        (3600, 3601, "42", None),
        (1, 2, "salt & pepper", "Ann"),
    ]


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize(
    ("tiers", "expected"),
    [
        (
            {"Ann": [(1, 2, 'say "1"')], "Bob": [(0.5, 3, "no")], "phones": [(1, 2, "S")]},
            [(0.5, 3, "no", "Bob"), (1, 2, 'say "1"', "Ann")],
        ),
        ({"words": [(0, 1, "a"), (1, 2, "b"), (3, 4, "c")]}, [(0, 2, "a b", None), (3, 4, "c", None)]),
    ],
)
def test_textgrids(lay_out, form, tiers, expected):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("beeps", [(1, "beep")], 0, 5))
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 5))
    folder = lay_out({}, "a.wav")
    grid.save(str(folder / "a.TextGrid"), form, includeBlankSpaces=True)
    assert spans(folder) == spans(folder / "a.TextGrid") == expected


def test_what_is_no_corpus_says_what_was_looked_for(lay_out):
    folder = lay_out({}, "wavs/a.wav")
    with pytest.raises(InputError, match=r"1 audio files but no text.*wav\.scp"):
        read_corpus(folder, pytest.fail)
    with pytest.raises(InputError, match="no such file or folder"):
        read_corpus(folder / "gone", pytest.fail)


def test_inputs_are_files_folders_and_corpora(lay_out):
    files = {
        "t.csv": "id,audio\nrow,x.wav\n",
        "in/b.srt": "1\n0:01,0 --> 0:02,0\nold\n",
        "call.dat": b"RIFF\0\0\0\0",
    }
    folder = lay_out(files, "in/b.wav", "in/b.mp3", "in/x/a.wav", "in/y/a.wav", "none/notes.txt")
    inputs = read_inputs([folder / name for name in ("gone.wav", "in", "t.csv", "call.dat")], pytest.fail)
    assert [one.id for one in inputs] == ["gone", "b.mp3", "b.wav", "x-a", "y-a", "row", "call"]
    assert all(one.start is None for one in inputs)
    with pytest.raises(InputError, match="holds no audio"):
        read_inputs([folder / "none"], pytest.fail)


@pytest.mark.parametrize(
    ("shape", "table"),
    [
        ("an4", "an4-train"),
        ("speechocean/dev", "accent-dev"),
        ("librispeech/train-clean-5", "libri-train"),
        ("fsdd", "digits"),
    ],
)
def test_real_corpora_agree_with_their_tables(speech_data, shape, table):
    def essentials(location):
        return sorted(
            (one.id, one.audio, one.text.lower(), one.speaker, shape == "fsdd" or one.gender)
            for one in read_corpus(location, pytest.fail)
        )

    assert essentials(speech_data / shape) == essentials(speech_data / f"{table}.tsv")
