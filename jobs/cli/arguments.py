"""The commands' arguments. Each is named as the argument of the function behind the command."""

import argparse
from typing import Any

import soundalike
from soundalike.jobs.cli.help import epilog

_FORMATS = ("text", "jsonl", "tsv", "ctm", "trn", "srt", "vtt", "textgrid", "eaf", "stm")


class _Setting(argparse.Action):
    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, option: Any = None) -> None:
        name, equals, text = value.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, f"write NAME=VALUE, not {value!r}")
        namespace.settings = {**(namespace.settings or {}), name: text}


class _Where(argparse.Action):
    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, option: Any = None) -> None:
        name, equals, text = value.partition("=") if option == "--where" else (option[2:], "=", value)
        if not equals:
            raise argparse.ArgumentError(self, f"write COLUMN=VALUE, not {value!r}")
        namespace.where = namespace.where or {}
        namespace.where.setdefault(name, []).append(text)


class _Command(argparse.ArgumentParser):
    def format_help(self) -> str:
        """The methods are looked up only now, since that imports them."""
        return f"{super().format_help()}\n{epilog(self.prog.split()[-1], self.get_default('method') is not None)}\n"


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="soundalike",
        description="Speech recognition by example: your transcribed recordings are the model.",
        epilog="Start with `soundalike demo`; COMMAND --help has examples. Exit status: 0 done; 1 done, but some items failed; 2 refused, nothing changed.",
    )
    root.add_argument("--version", action="version", version=f"soundalike {soundalike.__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Command)

    def command(name: str, purpose: str, *shared: str) -> Any:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for group in shared:
            _add_shared(sub, group)
        sub.add_argument("--quiet", action="store_true", help="show warnings and errors, but no progress")
        return sub.add_argument

    command("demo", "build a small recogniser from synthetic speech, and try it", "where")

    add = command(
        "build", "build a recogniser from transcribed recordings", "store", "keep", "channel", "tier", "where"
    )
    add(
        "corpora", nargs="+", metavar="CORPUS", help="a table with audio and text columns, or a corpus folder"
    )
    add(
        "--front-end",
        metavar="NAME",
        help="whisper (default), wav2vec2, mfcc, plp, mfcc+plp, fbank, posterior, "
        "or an encoder's hub name or folder",
    )
    add("--lexicon", metavar="FILE", help="pronunciations (default: CMUdict for English, else letters)")
    add(
        "--letters",
        metavar="SIGNS",
        help="the signs that are letters, such as '!a a-a :', where a is the rest of a word (default: those that validate shows)",
    )
    add("--lm", metavar="FILE.arpa", help="a language model (default: one from the corpus's text)")
    add("--lm-text", nargs="+", action="extend", default=[], metavar="PATH", help="text to train one on")
    add("--shards", type=int, metavar="N", help="default: one for every two hours")
    add(
        "--index",
        metavar="STRING",
        help="a FAISS index in memory, such as IVF4096,SQ8 (default: lists on disk)",
    )
    add(
        "--cost-column",
        action="append",
        default=[],
        dest="cost_columns",
        metavar="NAME",
        help="a column whose change between templates costs",
    )
    add(
        "--noise",
        nargs="+",
        action="extend",
        default=[],
        metavar="PATH",
        help="recordings of the noise to expect",
    )
    add(
        "--isolated",
        action="store_true",
        help="recognise one word or phrase a file, from a few recordings of each",
    )
    add(
        "--posteriors",
        metavar="STORE",
        help="with --isolated: a store to hear phones with (default: the encoder)",
    )

    add = command(
        "transcribe",
        "turn audio into words",
        "model",
        "method",
        "words",
        "format",
        "channel",
        "tier",
        "where",
    )
    add("inputs", nargs="+", metavar="INPUT", help="an audio file, a folder or a corpus")

    add = command(
        "review",
        "write a page on which to check and correct the words",
        "model",
        "method",
        "words",
        "channel",
        "tier",
        "where",
    )
    add("inputs", nargs="+", metavar="INPUT", help="an audio file, a folder or a corpus")
    add("--output", required=True, metavar="FILE.html")

    add = command(
        "evaluate",
        "count word and character errors on a corpus",
        "words",
        "model",
        "method",
        "json",
        "channel",
        "tier",
        "where",
    )
    add("corpus", metavar="CORPUS")
    add("--report", metavar="FILE.html", help="also write a page with intervals, confusions and transcripts")
    add("--oracle", action="store_true", help="also give the lattices' oracle error and density")
    add("--noise", metavar="AUDIO", help="a recording to mix into every utterance")
    add("--snr", type=float, metavar="DB", help="the ratio of speech to that noise")
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="chooses the part of the noise that each utterance gets",
    )

    add = command("sweep", "evaluate a grid of build and decode settings", "where")
    add("recipe", metavar="FILE.toml")
    add("--output", required=True, metavar="DIR", help="for the tables, the report and the stores")

    add = command(
        "explain",
        "write a page that shows the recordings behind each word",
        "store",
        "method",
        "channel",
        "where",
    )
    add("audio", metavar="AUDIO")
    add("--output", required=True, metavar="FILE.html")

    add = command(
        "align", "find when each word of a known text was said", "model", "format", "channel", "tier", "where"
    )
    add(
        "corpus",
        metavar="CORPUS",
        help="transcribed recordings; or with --text, one audio file of any length",
    )
    add("--text", metavar="FILE", help="its text, which need be neither timed nor exact")

    add = command("index", "index recordings that have no text, for search", "channel", "where")
    add("inputs", nargs="+", metavar="INPUT", help="an audio file, a folder or a corpus")
    add("--archive", required=True, metavar="DIR", help="a new folder or URL, or an archive to add to")
    add("--store", metavar="DIR", help="a store of the same language: it finds more, and lets words be typed")
    add("--front-end", metavar="NAME", help="with no store: as for build")
    add("--shards", type=int, metavar="N", help="default: one for every two hours")

    add = command("search", "find where words are said, by their sound", "where")
    add("--archive", required=True, metavar="DIR", help="what index made, or a store")
    add(
        "--audio",
        nargs="+",
        action="extend",
        default=[],
        metavar="CLIP",
        help="examples of one word or phrase",
    )
    add("--text", action="append", default=[], metavar="WORDS", help="a word or phrase; may be repeated")
    add("--queries", metavar="TABLE", help="with id, audio, start and end; rows with one id are one query")
    add("--store", metavar="DIR", help="the store that the archive was indexed with, if it has moved")
    add("--top", type=int, default=100, metavar="N", help="hits for each query (default: 100)")
    add("--where", action=_Where, metavar="COLUMN=VALUE", help="search only there; may be repeated")
    add("--speaker", action=_Where, dest="where", metavar="ID", help="the same as --where speaker=ID")
    add("--gender", action=_Where, dest="where", choices=("f", "m"))
    add(
        "--set",
        action=_Setting,
        dest="settings",
        metavar="NAME=VALUE",
        help="neighbours, probes or candidates",
    )
    add(
        "--format",
        choices=("text", "jsonl", "tsv", "eaf", "html"),
        help="default: by the output's suffix, else text",
    )
    add("--output", metavar="PATH", help="a file, or for eaf a folder")

    add = command("add", "add recordings or words to a store", "store", "keep", "channel", "tier", "where")
    add("corpora", nargs="*", metavar="CORPUS")
    add(
        "--words",
        metavar="FILE",
        help="words or phrases to teach without audio, one a line; a pronunciation follows a tab",
    )
    add(
        "--replace",
        action="store_true",
        help="revise what the store holds under the same id, or of the same speech",
    )

    add = command("forget", "remove speakers, utterances or taught words from a store", "either")
    add("--speaker", action="append", default=[], dest="speakers", metavar="ID")
    add("--utterance", action="append", default=[], dest="utterances", metavar="ID")
    add(
        "--word",
        action="append",
        default=[],
        dest="words",
        metavar="TEXT",
        help="one that add --words taught",
    )

    add = command("refit", "fit a store again from what it now holds, and compact it", "store", "where")
    add("--shards", type=int, metavar="N", help="default: one for every two hours")

    command("upgrade", "rewrite an older store, so that it is searched from disk", "store", "where")

    add = command("validate", "list a corpus's problems by kind", "tier", "where")
    add("corpora", nargs="+", metavar="CORPUS")
    add("--lexicon", metavar="FILE", help="as for build")
    add("--letters", metavar="SIGNS", help="as for build")

    add = command("download", "fetch a public corpus")
    add("name", metavar="NAME", help="an4, or a part of LibriSpeech such as dev-clean")
    add("--output", required=True, metavar="DIR")

    command("check", "verify every file of a store", "either")
    command("info", "describe a store", "either", "json")
    return root


def _add_shared(sub: argparse.ArgumentParser, group: str) -> None:
    add = sub.add_argument
    if group == "store":
        add("--store", required=True, metavar="DIR", help="the store's folder or URL")
    elif group == "either":
        add(
            "--store",
            "--archive",
            required=True,
            metavar="DIR",
            help="the folder or URL of a store or an archive",
        )
    elif group == "model":
        add(
            "--store",
            metavar="DIR",
            help="the store's folder or URL (default: none, a pretrained model alone)",
        )
        add(
            "--model",
            metavar="NAME",
            help="with no store: a Whisper's hub name or folder (default: openai/whisper-small)",
        )
        add("--language", metavar="CODE", help="such as en (default: the store's, or detected)")
    elif group == "where":
        add("--workers", type=int, metavar="N", help="cores to use (default: all)")
        add("--address", help="a Ray cluster's HOST:PORT; 'local' forces a local Ray, 'none' runs in-process")
    elif group == "method":
        add("--method", default="best", metavar="NAME", help="default: best, the mix that tuning chose")
        add("--set", action=_Setting, dest="settings", metavar="NAME=VALUE", help="replace a tuned setting")
        add("--grammar", metavar="FILE", help="recognise only the sentences of this JSGF grammar")
    elif group == "words":
        add("--words", metavar="FILE", help="names, terms or phrases to favour, one on each line")
    elif group == "format":
        add("--format", choices=_FORMATS, help="default: by the output's suffix, else text (align: ctm)")
        add(
            "--output",
            metavar="PATH",
            help="a file, or a folder for several inputs' srt, vtt, textgrid or eaf",
        )
        add(
            "--written",
            action="store_true",
            help="plain text with capitals, punctuation and digits, as with no store",
        )
    elif group == "tier":
        add(
            "--tier",
            action="append",
            default=[],
            dest="tiers",
            metavar="NAME",
            help="a tier of speech in ELAN files or TextGrids, such as tx or 'A_*'; may be repeated (default: found)",
        )
    elif group == "keep":
        add("--keep-all", action="store_true", help="keep even a text that does not seem to fit its audio")
    elif group == "channel":
        add("--channel", type=int, metavar="N", help="the audio channel to use, from 0 (default: all, mixed)")
    elif group == "json":
        add("--json", action="store_true", dest="as_json", help="print JSON")
