"""Takes out what transcribers write and nobody says: speakers' labels, noises, and marks on words."""

import re

from soundalike.text.cmu import cmu_entries

_SOUNDS = (
    "applause|applaud(?:s|ing)|breath(?:es|ing)?|cough(?:s|ing)?|cross ?talk|inaudible|laugh(?:s|ing|ter)?|music"
    "|noises?|pauses?|sigh(?:s|ing)?|silence|unintelligible|indistinct(?:ly)?|unclear|throat|static|beep(?:s|ing)?"
    "|(?:chuckl|giggl|inhal|exhal|sneez|mumbl|whistl|sniffl)(?:es|ing)|sob(?:s|bing)|hum(?:s|ming)|cries|crying"
    "|(?:gasp|groan|grunt|scoff|sniff|yawn|whisper|cheer|scream|shout|bark|knock|stutter|ring)(?:s|ing)"
    "|clap(?:s|ping)|slams|chatter(?:ing)?|singing|speaking|overlapping|footsteps|smacks?"
)
_BESIDE_SOUND = r"(?!(?:the|is|was|of|i|he|she|it|we|they|you|not)\b)[a-z]+"  # a clause was probably said
_SOUND = rf" ?(?:{_BESIDE_SOUND},? ){{0,2}}(?:{_SOUNDS})(?:,? {_BESIDE_SOUND}){{0,3}}(?: [0-9:.]+)? ?"
_TAG = re.compile(
    rf"""
      \x1b\[[0-9;]*m  # a terminal's colour
    | \[[^\[\]]{{0,300}}\] | \{{[^{{}}]{{0,300}}\}} | <[^\s<>][^<>]{{0,100}}> | \+\+[^\s+]{{1,50}}\+\+
    | (?-x:\({_SOUND}\)|\*{_SOUND}\*) | (?<!\S)!sil\b
    | (?<=[^\W\d])\([0-9]\)  # Sphinx's number of a pronunciation
    | (?<!\S)\((?:[0-9]?\.[0-9]|[0-9]{{1,2}}(?::[0-9]{{2}}){{2}})\)  # the length of a pause, or a time
    | (?<!\S)\([0-9]{{1,3}}:[0-9]{{2}}\)(?=:)  # the time in a speaker's label
    | (?<!\S)(?:&=\S+|%hesitation\b) | \x15[0-9_]+\x15  # CHAT's events and times
    | (?<!\S)(?:%|&[-+~]|&(?=(?:u[hm]|e[hr]m?|ah|[hm]m)\b))(?=[^\W\d])  # the mark on a filler or a fragment
    | (?<=[^\W\d])@(?-i:[a-z]{{1,2}}|s:[a-z]+)(?![\w-]|\.\w)  # CHAT's kind of word
    """,
    re.VERBOSE | re.IGNORECASE,
)
_MAY_HAVE_TAG = re.compile(r"[\[{<+(*%&@\x15]|![sS]")
_ROLE = "(?i:speaker|spk|interviewe[re]|participant|respondent|moderator|narrator|caller|agent|customer)"
_LABEL = re.compile(
    rf"""
      (?:^|(?<=[.?!>-]\s)|(?<=>>))\s*(?:
          {_ROLE}(?:[ _-]?\#?(?:[0-9]{{1,3}}|[A-Z]))? | \*[A-Z][A-Z0-9]{{1,6}} | [A-Z]{{1,3}}[0-9]{{1,3}} | [A-HJ-Z]
        | [A-Z][A-Z.'_-]{{1,20}}(?:\ [A-Z][A-Z.'-]{{0,20}}){{0,2}}(?:[ _]?[0-9]{{1,3}})?(?=\s*:.{{0,200}}?[a-z])
      )\s*:(?=\s)
    | \b(?:Speaker|SPEAKER)[ _]?(?:[0-9]{{1,3}}|[A-Z]):(?![0-9])
    """,
    re.VERBOSE,
)
_LENGTHENED = re.compile(r"(?<![\w:])[A-Za-z']+(?::+[a-z']+)+")
_SHORTENED = re.compile(r"(?<![\w(])(?=[^\s(]{0,40}\()(?:[^\W\d]|'|\([^\W\d]{1,6}\))++")


def without_marks(text: str, *, english: bool) -> str:
    """``*CHI: ent:er (coughs) ni(ne)`` is ``enter nine``."""
    if _MAY_HAVE_TAG.search(text):
        text = _TAG.sub(" ", text)
    if ":" in text:
        text = _LABEL.sub(" ", text)
    if english and ":" in text:  # elsewhere a colon may be a letter
        text = _LENGTHENED.sub(_rejoined, text)
    if english and "(" in text:
        text = _SHORTENED.sub(_rejoined, text)
    return text


def _rejoined(match: re.Match[str]) -> str:
    """One word, unless it is whole words with a space left out, as in "yes(please)"."""
    parts = re.findall(r"[^():]+", match[0])
    whole, known = "".join(parts), cmu_entries()
    if whole.lower() not in known and all(part.lower() in known for part in parts):
        return match[0]
    return whole
