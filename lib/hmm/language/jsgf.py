"""Parses the JSpeech Grammar Format into expression trees over normalised words."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from soundalike.errors import InputError
from soundalike.text.orthography import Orthography

LONGEST_GRAMMAR = 4_000_000  # characters
DEEPEST_NESTING = 100  # brackets inside brackets


@dataclass(frozen=True, slots=True)
class Reference:
    rule: str
    line: int


@dataclass(frozen=True, slots=True)
class Series:
    parts: tuple["Expression", ...]


@dataclass(frozen=True, slots=True)
class Choice:
    options: tuple[tuple[float, "Expression"], ...]  # each with its weight, in (0, 1]


@dataclass(frozen=True, slots=True)
class Repeat:
    body: "Expression"
    may_skip: bool


Expression = str | Reference | Series | Choice | Repeat  # a string is one word
NULL = Series(())
VOID = Choice(())


class Rule(NamedTuple):
    body: Expression
    public: bool
    line: int


class _Token(NamedTuple):
    kind: str  # a group of `_TOKEN`, a sign itself, or "end"
    text: str
    line: int


_SPECIAL_RULES: dict[str, Expression] = {"NULL": NULL, "VOID": VOID}
_QUOTES = '"\u201c\u201d\u201e\u00ab\u00bb'
_IN_WORD = rf"[^\s\u200b;=|*+<>()\[\]{{}}/{_QUOTES}]"
_TOKEN = re.compile(
    rf"""
      (?P<skipped>[\s\u200b]+ | //[^\n]* | /\*.*?\*/)
    | (?P<header>(?i:\#[ ]?JSGF)\b[\w \t.\u00a0-]*+;?)
    | (?P<word>{_IN_WORD}(?:{_IN_WORD}|/(?![/*]))*+)
    | (?P<sign>[;=|*+()\[\]])
    | (?P<rule><[^<>\n]{{1,200}}>)
    | (?P<quoted>[{_QUOTES}](?:[^\\\n{_QUOTES}]|\\[^\n])*+[{_QUOTES}])
    | (?P<tag>\{{(?:[^\\}}]|\\.)*+\}})
    | (?P<weight>/(?!\*)[^/\n]{{1,50}}/)
    """,
    re.VERBOSE | re.DOTALL,
)
_UNCLOSED = {
    "/*": "a comment is not closed with */",
    "/": "a weight is not closed; write it as in /10/",
    "<": "a rule's name must be 1 to 200 characters between < and >, on one line",
    "{": "a tag is not closed with }",
    **dict.fromkeys(_QUOTES, "a quotation is not closed on its line"),
}
_WEIGHT = re.compile(r"/\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)f?\s*/", re.IGNORECASE)
_CLOSERS = {"(": ")", "[": "]"}
_STARTS_ITEM = {"word", "quoted", "rule", *_CLOSERS}


def parse(text: str, name: str, orthography: Orthography) -> dict[str, Rule]:
    """A grammar's rules by their simple names. References are not checked. ``name`` is for messages."""
    if len(text) > LONGEST_GRAMMAR:
        raise InputError(f"{name}: longer than the limit of {LONGEST_GRAMMAR:,} characters for a grammar")
    text = re.sub(r"\r\n?", "\n", unicodedata.normalize("NFC", text.replace("\ufeff", "")))
    return _Parser(text, name, orthography).rules()


def _tokens(text: str, name: str) -> Iterator[_Token]:
    position, line, last_line = 0, 1, 1
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match:
            causes = (cause for opener, cause in _UNCLOSED.items() if text.startswith(opener, position))
            raise InputError(f"{name}, line {line}: {next(causes, f'{text[position]!r} closes nothing')}")
        if match.lastgroup != "skipped":
            yield _Token(match[0] if match.lastgroup == "sign" else str(match.lastgroup), match[0], line)
            last_line = line
        position, line = match.end(), line + match[0].count("\n")
    yield _Token("end", "", last_line)


def _series(parts: list[Expression]) -> Expression:
    """Empty parts are left out, so that a reference followed only by them is last in its rule."""
    parts = [part for part in parts if part is not NULL]
    return Series(tuple(parts)) if len(parts) > 1 else parts[0] if parts else NULL


class _Parser:
    """Recursive descent, looking one token ahead."""

    def __init__(self, text: str, name: str, orthography: Orthography) -> None:
        self.name, self.orthography = name, orthography
        self.tokens = _tokens(text, name)
        self.ahead = next(self.tokens)
        self.own_names: tuple[str, ...] = ()
        self.spoken: dict[str, Expression] = {}

    def rules(self) -> dict[str, Rule]:
        self._heading()
        rules: dict[str, Rule] = {}
        while self.ahead.kind != "end":
            if self._skip(";"):
                continue
            line = self.ahead.line
            if self._keyword("import"):
                raise self._error(line, "imports are not supported; copy the rules into this file")
            public = self._keyword("public")
            rule = self._rule_name(self._expect("rule", "a rule such as 'public <answer> = yes | no;'"))
            if rule in _SPECIAL_RULES:
                raise self._error(line, f"<{rule}> is built in and cannot be defined")
            if rule in rules:
                raise self._error(line, f"<{rule}> is already defined on line {rules[rule].line}")
            self._expect("=", f"'=' after <{rule}>")
            rules[rule] = Rule(self._choice(0), public, line)
            self._expect(";", f"';' to end the rule <{rule}> of line {line}")
        return rules

    def _heading(self) -> None:
        self._skip("header")
        if self._keyword("grammar"):
            full = self._expect("word", "the grammar's name").text
            self.own_names = (full, full.rpartition(".")[2])
            self._expect(";", "';' after the grammar's name")

    def _choice(self, depth: int) -> Expression:
        if depth > DEEPEST_NESTING:
            raise self._error(self.ahead.line, f"brackets nest deeper than the limit of {DEEPEST_NESTING}")
        weighted, options = self.ahead.kind == "weight", list[tuple[float, Expression]]()
        while not options or self._skip("|"):
            if weighted != (self.ahead.kind == "weight"):
                raise self._error(self.ahead.line, "give a weight to every alternative, or to none")
            weight = self._weight() if weighted else 1.0
            first, option = self.ahead, self._sequence(depth)
            # An alternative such as # has no word once normalised. Left in, it would let the user say nothing.
            if option is NULL and first.kind in ("word", "quoted") and (options or self.ahead.kind == "|"):
                cause = f"{first.text[:40]!r} has no word to say; spell it out, or write <NULL>"
                raise self._error(first.line, cause)
            options.append((weight, option))
        most = max(weight for weight, _ in options)
        kept = tuple((weight / most, option) for weight, option in options if weight)
        return kept[0][1] if len(kept) == 1 else Choice(kept)

    def _weight(self) -> float:
        token = self._take()
        number = _WEIGHT.fullmatch(token.text)
        if not number or math.isinf(float(number[1])):
            raise self._error(token.line, f"the weight {token.text} is not a number such as /10/ or /0.5/")
        return float(number[1])

    def _sequence(self, depth: int) -> Expression:
        parts = []
        while self._skip("tag"):
            pass
        while self.ahead.kind in _STARTS_ITEM:
            parts.append(self._with_operators(self._item(depth)))
        if not parts:
            raise self._unexpected("a word, a <rule> or a bracket")
        return _series(parts)

    def _item(self, depth: int) -> Expression:
        token = self._take()
        if token.kind == "rule":
            rule = self._rule_name(token)
            return _SPECIAL_RULES.get(rule, Reference(rule, token.line))
        if token.kind in _CLOSERS:
            inside, closer = self._choice(depth + 1), _CLOSERS[token.kind]
            self._expect(closer, f"{closer!r} to close the {token.kind!r} of line {token.line}")
            return inside if token.kind == "(" else Choice(((1.0, inside), (1.0, NULL)))
        if token.text not in self.spoken:
            written = re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "quoted" else token.text
            self.spoken[token.text] = _series([*self.orthography.words(written)])
        return self.spoken[token.text]

    def _with_operators(self, item: Expression) -> Expression:
        operators = set()
        while self.ahead.kind in ("*", "+", "tag"):
            operators.add(self._take().kind)
        return Repeat(item, may_skip="*" in operators) if operators - {"tag"} else item

    def _rule_name(self, token: _Token) -> str:
        grammar, dot, rule = token.text[1:-1].strip().rpartition(".")
        if dot and grammar not in self.own_names:
            cause = f"{token.text} belongs to another grammar, and imports are not supported"
            raise self._error(token.line, cause)
        return rule

    def _take(self) -> _Token:
        token, self.ahead = self.ahead, next(self.tokens)
        return token

    def _skip(self, kind: str) -> bool:
        return self.ahead.kind == kind and bool(self._take())

    def _keyword(self, word: str) -> bool:
        return self.ahead.text.lower() == word and self._skip("word")

    def _expect(self, kind: str, wanted: str) -> _Token:
        if self.ahead.kind != kind:
            raise self._unexpected(wanted)
        return self._take()

    def _unexpected(self, wanted: str) -> InputError:
        found = repr(self.ahead.text[:40]) if self.ahead.text else "the end of the file"
        return self._error(self.ahead.line, f"expected {wanted}, but found {found}")

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")
