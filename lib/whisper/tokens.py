"""Whisper's tokens: the special ones, text to tokens, and tokens to written words."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import regex
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from soundalike.errors import InputError
from soundalike.models.checkpoints import read_file, read_json

_MULTILINGUAL = 51865  # tokens; the English-only models have one fewer
_SCRIPTS = ("Han", "Hiragana", "Katakana", "Thai", "Lao", "Myanmar", "Khmer", "Tibetan")
_UNSPACED = regex.compile(
    "[" + "".join(rf"\p{{{script}}}" for script in _SCRIPTS) + "\u3000-\u303f\u30fc\uff01-\uff20]"
)
_SPOKEN = regex.compile(r"[\p{L}\p{N}\p{Sc}%&+=@]")
_STARTS_WORD = regex.compile(r"(?![\p{Lm}\u0e30\u0e32\u0e33\u0eb0\u0eb2\u0eb3])[\p{L}\p{N}\p{Ps}\p{Pi}]")
_OPENS = regex.compile(r"""[\p{Ps}\p{Pi}¿¡"']+""")


class TokenWord(NamedTuple):
    written: str
    tokens: range  # those that are spoken: the punctuation around them is left out
    spaced: bool  # whether a space comes before it


def read_settings(model: str, revision: str, config: Mapping[str, Any]) -> tuple[dict[str, Any], Tokenizer]:
    """The checkpoint's special tokens and rules of generation, and a tokenizer that knows only text."""
    tokenizer, special = _read_tokenizer(model, revision)
    given = {**config, **read_json(model, revision, "generation_config.json")}
    try:
        start, end = special["<|startoftranscript|>"], special["<|endoftext|>"]
        task, untimed = special["<|transcribe|>"], special["<|notimestamps|>"]
    except KeyError as error:
        raise InputError(f"{model}: its tokenizer lacks Whisper's token {error}") from error
    if max(start, task, untimed) >= config["vocab_size"]:
        raise InputError(f"{model}: its tokenizer has more tokens than its weights")
    if given.get("is_multilingual", config["vocab_size"] >= _MULTILINGUAL):
        codes = {
            name[2:-2]: token for name, token in special.items() if regex.fullmatch(r"<\|[a-z]{2,3}\|>", name)
        }
        prompts = {code: [start, token, task, untimed] for code, token in codes.items()}
    else:
        prompts = {"en": [start, untimed]}
    depth, heads = config["decoder_layers"], config["decoder_attention_heads"]
    aligning = given.get("alignment_heads")
    if not aligning or any(
        layer >= depth or head >= heads for layer, head in aligning
    ):  # as after distilling
        aligning = [(layer, head) for layer in range(depth // 2, depth) for head in range(heads)]
    # Fine-tuning often empties these lists, and then the model is meant to go without.
    suppressed, first = (given.get(name) or () for name in ("suppress_tokens", "begin_suppress_tokens"))
    return {
        "prompts": prompts,
        "end": end,
        "no_speech": special.get("<|nospeech|>", special.get("<|nocaptions|>", untimed - 1)),
        "suppressed": [token for token in suppressed if 0 <= token < end],
        "suppressed_first": [token for token in first if 0 <= token <= end],
        "alignment_heads": aligning,
    }, tokenizer


def _read_tokenizer(model: str, revision: str) -> tuple[Tokenizer, dict[str, int]]:
    whole = read_json(model, revision, "tokenizer.json")
    merges = None if whole else read_file(model, revision, "merges.txt")
    if not whole and merges is None:
        raise InputError(f"{model}: it has no tokenizer.json, nor vocab.json and merges.txt")
    vocabulary = {} if whole else read_json(model, revision, "vocab.json")
    added = {} if whole else read_json(model, revision, "added_tokens.json")
    try:
        if merges is None:
            added = {token["content"]: token["id"] for token in whole["added_tokens"]}
            tokenizer = Tokenizer.from_str(json.dumps(whole | {"added_tokens": [], "post_processor": None}))
            tokenizer.no_padding()
            tokenizer.no_truncation()
        else:
            lines = [line for line in merges.decode().splitlines() if not line.startswith("#version")]
            tokenizer = Tokenizer(
                models.BPE(vocabulary, [line.partition(" ")[::2] for line in lines if line])
            )
            tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
            tokenizer.decoder = decoders.ByteLevel()
    except Exception as error:  # the library raises nothing narrower
        raise InputError(f"{model}: its tokenizer cannot be read: {error}") from error
    return tokenizer, {name: token for name, token in (vocabulary | added).items() if name.startswith("<|")}


class Vocabulary:
    def __init__(self, path: Path) -> None:
        self._tokenizer = Tokenizer.from_file(str(path))
        self._encode = lru_cache(1 << 16)(self._encoded)

    def tokens(self, text: str) -> tuple[int, ...]:
        """As Whisper would write the text at the start of a segment."""
        return tuple(token for n, word in enumerate(text.split()) for token in self._encode(word, bool(n)))

    def _encoded(self, word: str, later: bool) -> list[int]:
        return self._tokenizer.encode(word if _UNSPACED.match(word) and not later else " " + word).ids

    def given(self, words: Sequence[str]) -> tuple[tuple[int, ...], list[TokenWord]]:
        """The tokens of words, and each one's place in them. Scripts that have no spaces are closed up."""
        tokens, found, before = list[int](), list[TokenWord](), ""
        for word in words:
            closed = _UNSPACED.match(word) and (not before or _UNSPACED.match(before))
            own = self._tokenizer.encode(word if closed else " " + word).ids
            found.append(TokenWord(word, _spoken(list(self._pieces(own, len(tokens)))), not closed))
            tokens += own
            before = word[-1:]
        return tuple(tokens), found

    def words(self, tokens: Sequence[int]) -> list[TokenWord]:
        """Split at spaces, and in scripts that have none, between tokens. Punctuation stays with its word."""
        groups, last = list[list[tuple[str, range]]](), " "
        for piece in self._pieces(tokens):
            if not (text := piece[0]):
                continue
            unspaced = _UNSPACED.match(text) or _UNSPACED.match(last)
            if text[0].isspace() or last.isspace() or (unspaced and _STARTS_WORD.match(text)):
                groups.append([])
            groups[-1].append(piece)
            last = text[-1]
        words, waiting = list[list[tuple[str, range]]](), list[tuple[str, range]]()
        for group in groups:
            text = "".join(text for text, _ in group).strip()
            if _SPOKEN.search(text):
                words.append(waiting + group)
                waiting = []
            elif waiting or not words or _OPENS.fullmatch(text):
                waiting += group
            else:
                words[-1] += group
        if words:
            words[-1] += waiting
        texts = ["".join(text for text, _ in word) for word in words]
        return [
            TokenWord(" ".join(text.split()), _spoken(word), text[0].isspace() or before[-1].isspace())
            for before, text, word in zip(["-", *texts], texts, words, strict=False)
        ]

    def _pieces(self, tokens: Sequence[int], offset: int = 0) -> Iterator[tuple[str, range]]:
        """The shortest runs of tokens that hold whole characters. Bytes that make none are left out."""
        start = 0
        for stop in range(1, len(tokens) + 1):
            text = self._tokenizer.decode(list(tokens[start:stop]))
            if not text.endswith("\ufffd") or stop == len(tokens):
                yield text.replace("\ufffd", ""), range(offset + start, offset + stop)
                start = stop


def _spoken(pieces: Sequence[tuple[str, range]]) -> range:
    spans = [span for text, span in pieces if regex.search(r"[^\p{P}\s]|[%&@]", text)] or [
        span for _, span in pieces
    ]
    return range(spans[0].start, spans[-1].stop)
