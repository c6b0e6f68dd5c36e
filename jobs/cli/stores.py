"""The commands that make, change and describe stores and archives."""

import json
from functools import partial
from typing import Any

import soundalike
from soundalike.jobs.cli.flags import (
    AUDIO,
    DONE,
    INPUTS,
    JSON,
    SOME_FAILED,
    STORE,
    TIER,
    WHERE,
    Command,
    Flag,
    repeated,
    several,
    switch,
)


def _change(name: str, verbose: bool, **options: Any) -> int:
    change = getattr(soundalike, name)(**options)
    print(change.learnt.summary() + change.store.summary(verbose))
    return SOME_FAILED if name == "forget" and change.store.owed and not options["quick"] else DONE


def _check(**options: Any) -> int:
    damaged = soundalike.check(**options)
    print("\n".join(damaged.values()) or "Every file matches its checksum.")
    return SOME_FAILED if damaged else DONE


def _info(as_json: bool, verbose: bool, **options: Any) -> int:
    about = soundalike.info(**options)
    print(json.dumps(about.to_dict(), ensure_ascii=False) if as_json else about.summary(verbose))
    return DONE


_EITHER = Flag("--store --archive", "DIR", "the folder or URL of a store or an archive", required=True)
_KEEP_ALL = switch("--keep-all", "keep even a text that does not seem to fit its audio")
_VERBOSE = switch("--verbose", "also show the index, the methods and their tuning")
_LANGUAGE = Flag("--language", "NAME", "such as en or Czech (default: detected)")
_SHARDS = Flag("--shards", "N", "default: one for every two hours", type=int)

BUILD = Command(
    "build",
    "build a recogniser from transcribed recordings",
    partial(_change, "build"),
    [
        Flag("corpora", "CORPUS", "a table with audio and text columns, or a corpus folder", nargs="+"),
        STORE,
        Flag("--front-end", "NAME", "parakeet, whisper, wav2vec2, mfcc, plp, fbank, posterior or an encoder"),
        _LANGUAGE,
        Flag("--lexicon", "FILE", "pronunciations (default: CMUdict for English, else letters)"),
        Flag("--letters", "SIGNS", "the signs that are letters, such as '!a a-a :' (default: see validate)"),
        Flag("--lm", "FILE.arpa", "a language model (default: one from the corpus's text)"),
        several("--lm-text", "PATH", "text to train one on"),
        Flag("--index", "STRING", "a FAISS index in memory, such as IVF4096,SQ8 (default: lists on disk)"),
        repeated(
            "--cost-column", "NAME", "a column whose change between templates costs", dest="cost_columns"
        ),
        several("--noise", "PATH", "recordings of the noise to expect"),
        switch("--isolated", "recognise one word or phrase a file, from a few recordings of each"),
        Flag("--posteriors", "STORE", "with --isolated: a store to hear phones with (default: the encoder)"),
        *(_SHARDS, _KEEP_ALL, TIER, *AUDIO, *WHERE, _VERBOSE),
    ],
    ["recordings.tsv --store my-store", "train/ --store books --front-end mfcc --lm-text books/"],
)
ADD = Command(
    "add",
    "add recordings or words to a store",
    partial(_change, "add"),
    [
        Flag("corpora", "CORPUS", nargs="*"),
        STORE,
        Flag("--words", "FILE", "words to teach without audio, one a line; a pronunciation follows a tab"),
        switch("--replace", "revise what the store holds under the same id, or of the same speech"),
        *(_KEEP_ALL, TIER, *AUDIO, *WHERE, _VERBOSE),
    ],
    ["more.tsv --store my-store", "revised.tsv --store my-store --replace", "--words names.txt --store s"],
)
FORGET = Command(
    "forget",
    "remove speakers, recordings, utterances or words from a store",
    partial(_change, "forget"),
    [
        _EITHER,
        repeated("--speaker", "ID", dest="speakers"),
        repeated("--utterance", "ID", dest="utterances"),
        repeated("--recording", "FILE", "an audio file's path or name", dest="recordings"),
        repeated("--word", "TEXT", "one that info --words lists", dest="words"),
        switch("--quick", "put off fitting again; forget with no names does it later"),
        *(*WHERE, _VERBOSE),
    ],
    ["--speaker ann --store my-store"],
)
INDEX = Command(
    "index",
    "index recordings that have no text, for search",
    partial(_change, "index"),
    [
        INPUTS,
        Flag("--archive", "DIR", "a new folder or URL, or an archive to add to", required=True),
        Flag("--store", "DIR", "a store of the same language: it finds more, and lets words be typed"),
        Flag("--front-end", "NAME", "with no store: as for build"),
        *(_SHARDS, *AUDIO, *WHERE, _VERBOSE),
    ],
    ["tapes/ --archive my-archive", "tapes/ --archive my-archive --store my-store"],
)
COMMANDS = (
    BUILD,
    ADD,
    FORGET,
    Command(
        "refit",
        "fit a store again, and compact it",
        partial(_change, "refit"),
        [
            STORE,
            Flag("--front-end", "NAME", "parakeet moves an older store to the transducer"),
            _LANGUAGE,
            _SHARDS,
            *WHERE,
            _VERBOSE,
        ],
    ),
    Command(
        "upgrade",
        "rewrite an older store in today's format",
        partial(_change, "upgrade"),
        [STORE, *WHERE, _VERBOSE],
    ),
    Command("check", "verify every file of a store", _check, [_EITHER]),
    Command(
        "info",
        "describe a store",
        _info,
        [
            _EITHER,
            switch("--words", "list the learnt and taught words"),
            switch("--recordings", "list the audio files"),
            JSON,
            _VERBOSE,
        ],
    ),
    INDEX,
)
