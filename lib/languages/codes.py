"""From a language's name or standard code to the code that the models use, and back to its English name."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache

from soundalike.errors import InputError

# Whisper's codes are ISO 639's, but for Norwegian, Javanese and Tagalog. The other entries are withdrawn codes.
_MODEL_CODES = {
    "nb": "no",
    "jv": "jw",
    "fil": "tl",
    "iw": "he",
    "in": "id",
    "ji": "yi",
    "mo": "ro",
    "sh": "sr",
}
_TAG = re.compile(r"([a-z]{2,3})(?:[-_.@][-\w.@]+)?")  # as in en, en-GB, zh-Hant or pt_BR.UTF-8
_LIKENESS = 0.75  # a misspelt name must be this near to a real one for a hint


def language_code(name: str, known: Collection[str] | None = None) -> str:
    """The models' code for a name in any language, an ISO 639 code or a locale: ``svenska`` gives ``sv``.

    ``known`` are the codes of the chosen model. Without them, any two letters pass for a code.
    """
    given = name.strip().lower()
    code = given if re.fullmatch("[a-z]{2}", given) else _look_up(given)
    if code is not None:
        code = _MODEL_CODES.get(code, code)
        if known is None or code in known:
            return code
    if code is None or language_name(code) == code:
        problem = f"unknown language {name!r}"
    else:
        problem = f"the model does not know {language_name(code)} ({code})"
    if meant := _nearest(given, known):
        raise InputError(f"{problem}; did you mean {language_name(meant)} ({meant})?")
    if known is None:
        raise InputError(f"{problem}. Give a name or an ISO 639 code, such as Swedish or sv")
    names = sorted(f"{language_name(code)} ({code})" for code in known)
    raise InputError(f"{problem}. The model's languages: {', '.join(names)}")


def language_name(code: str) -> str:
    """The English name, or the code itself if it names no language."""
    return _names().get(code, code)


@cache
def _names() -> dict[str, str]:
    """From IANA's registry, since the library's own lookup loads the names in every language: 350 MB."""
    from language_data.registry_parser import parse_registry

    entries = (entry for entry in parse_registry() if entry["Type"] == "language")
    return {entry["Subtag"]: entry["Description"][0].partition(" (")[0] for entry in entries}


def _look_up(given: str) -> str | None:
    import langcodes

    tag = _TAG.fullmatch(given)
    if tag and langcodes.tag_is_valid(tag[1]):
        whole = given.replace("_", "-")  # in zh-yue, the second part is the language
        language = langcodes.get(whole if langcodes.tag_is_valid(whole) else tag[1])
    else:
        try:
            language = langcodes.find(given)
        except LookupError:
            return None
    return language.prefer_macrolanguage().language  # Mandarin is zh, and Standard Arabic ar


def _nearest(given: str, known: Collection[str] | None) -> str | None:
    """What a mistake may stand for: the main language of a country's code, or a name with a like spelling."""
    from langcodes.data_dicts import LANGUAGE_ALPHA3, LIKELY_SUBTAGS

    codes = [_MODEL_CODES.get(code, code) for code in LANGUAGE_ALPHA3] if known is None else known
    if re.fullmatch("[a-z]{2}", given):
        main = LIKELY_SUBTAGS.get(f"und-{given.upper()}", "").partition("-")[0]
        main = _MODEL_CODES.get(main, main)
        return main if main in codes else None
    if _look_up(given):
        return None
    by_name = {language_name(code).lower(): code for code in codes}
    return next((by_name[name] for name in get_close_matches(given, by_name, 1, _LIKENESS)), None)
