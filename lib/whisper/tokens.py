"""Whisper's tokens: the special ones, text to tokens, and tokens to written words."""

import contextlib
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
_LANGUAGE = regex.compile(r"<\|[a-z]{2,3}\|>")
_SCRIPTS = ("Han", "Hiragana", "Katakana", "Thai", "Lao", "Myanmar", "Khmer", "Tibetan")
_WIDE_MARKS = "\u3000-\u303f\u30fc\uff01-\uff20"
_UNSPACED = regex.compile("[" + "".join(rf"\p{{{script}}}" for script in _SCRIPTS) + _WIDE_MARKS + "]")
_SPOKEN = regex.compile(r"[\p{L}\p{N}\p{Sc}%&+=@]")
# Modifier letters, and the Thai and Lao vowels that follow their consonant, go on with a word.
_STARTS_WORD = regex.compile(r"(?![\p{Lm}\u0e30\u0e32\u0e33\u0eb0\u0eb2\u0eb3])[\p{L}\p{N}\p{Ps}\p{Pi}]")
_OPENS = regex.compile(r"""[\p{Ps}\p{Pi}¿¡"']+""")


class TokenWord(NamedTuple):
    written: str
    tokens: range  # those that are spoken: the punctuation around them is left out
    spaced: bool  # whether a space comes before it


def read_settings(model: str, revision: str, config: Mapping[str, Any]) -> tuple[dict[str, Any], Tokenizer]:
    """The checkpoint's special tokens and rules of generation, and a tokenizer that knows only text."""
    tokenizer, special = _read_tokenizer(model, revision)
    generation = read_json(model, revision, "generation_config.json")
    given = {**config, **generation}
    try:
        start, end = special["<|startoftranscript|>"], special["<|endoftext|>"]
        task, untimed = special["<|transcribe|>"], special["<|notimestamps|>"]
    except KeyError as error:
        raise InputError(f"{model}: its tokenizer lacks Whisper's token {error}") from error
    if max(start, task, untimed) >= config["vocab_size"]:
        raise InputError(f"{model}: its tokenizer has more tokens than its weights")
    if given.get("is_multilingual", config["vocab_size"] >= _MULTILINGUAL):
        codes = {name[2:-2]: token for name, token in special.items() if _LANGUAGE.fullmatch(name)}
        prompts = {code: [start, token, task, untimed] for code, token in codes.items()}
    else:
        prompts = {"en": [start, untimed]}
    depth, heads = config["decoder_layers"], config["decoder_attention_heads"]
    aligning = given.get("alignment_heads")
    # A distilled model may still name the heads of its teacher.
    if not aligning or any(layer >= depth or head >= heads for layer, head in aligning):
        aligning = [(layer, head) for layer in range(depth // 2, depth) for head in range(heads)]
    # Fine-tuning often empties these lists, and then the model is meant to go without.
    suppressed, first = (given.get(name) or () for name in ("suppress_tokens", "begin_suppress_tokens"))
    return {
        "prompts": prompts,
        "language": _own_language(generation, prompts),
        "end": end,
        "no_speech": special.get("<|nospeech|>", special.get("<|nocaptions|>", untimed - 1)),
        "suppressed": [token for token in suppressed if 0 <= token < end],
        "suppressed_first": [token for token in first if 0 <= token <= end],
        "alignment_heads": aligning,
    }, tokenizer


def _own_language(generation: Mapping[str, Any], prompts: Mapping[str, Sequence[int]]) -> str | None:
    """By generation_config.json alone: the config.json of OpenAI's multilingual models forces English."""
    if isinstance(name := generation.get("language"), str):
        from soundalike.languages.codes import language_code

        with contextlib.suppress(InputError):  # a language that it has no token for is left to be detected
            return language_code(name.strip("<|>"), prompts)
    forced = dict(generation.get("forced_decoder_ids") or ())
    return next(
        (code for code, prompt in prompts.items() if len(prompt) > 2 and prompt[1] == forced.get(1)), None
    )


def _read_tokenizer(model: str, revision: str) -> tuple[Tokenizer, dict[str, int]]:
    """A tokenizer without the special tokens, so that no user's text can hold one, and those tokens by name."""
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
            lines = [
                line for line in merges.decode().splitlines() if line and not line.startswith("#version")
            ]
            tokenizer = Tokenizer(models.BPE(vocabulary, [line.partition(" ")[::2] for line in lines]))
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
        """The tokens of words, and each one's place in them. No space is put between words of a script that has none."""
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
    """The tokens from the first piece that is not punctuation to the last; all of them if there is none."""
    spoken = [piece for piece in pieces if regex.search(r"[^\p{P}\s]|[%&@]", piece[0])] or pieces
    return range(spoken[0][1].start, spoken[-1][1].stop)
