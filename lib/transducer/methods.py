"""The transducer's settings. A method is a named choice of its scorers."""

from collections.abc import Mapping
from dataclasses import dataclass

from soundalike.errors import InputError, unknown
from soundalike.settings import changed, setting
from soundalike.transducer.evidence import ExemplarSettings
from soundalike.transducer.search import SearchSettings

METHODS: Mapping[str, Mapping[str, object]] = {
    "best": {},
    "text": {"vote_weight": 0, "templates": "off"},
    "votes": {"templates": "off", "learnt_words": "off"},
    "words": {"vote_weight": 0, "learnt_words": "off"},
}


@dataclass(frozen=True)
class Settings:
    search: SearchSettings = SearchSettings()
    word_bonus: float = setting(1.1, "Nats for each letter of a favoured word", 0, 10)
    exemplars: ExemplarSettings = ExemplarSettings()


def settings_for(method: str, changes: Mapping[str, object]) -> Settings:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    return changed(Settings(), {**METHODS[method], **changes})
