"""Read the user's spellings from the texts in the shards. Nothing is stored, so they follow every change."""

from collections.abc import Sequence

from soundalike.retrieval.exemplars import Exemplars, Shards
from soundalike.text.orthography import Orthography
from soundalike.text.truecasing import Spoken, Truecaser, Usage, count_forms, count_plain


def fit_truecaser(shards: Shards, orthography: Orthography, taught: Sequence[str]) -> Truecaser:
    usage = sum(shards.map(Exemplars.derive, _forms, orthography), count_forms(taught, orthography))
    if phrases := frozenset(spoken for spoken, _ in usage.forms):
        usage = sum(shards.map(Exemplars.derive, _plain, orthography, phrases), usage)
    return Truecaser(usage, orthography)


def _forms(exemplars: Exemplars, orthography: Orthography) -> Usage:
    return count_forms(_texts(exemplars), orthography)


def _plain(exemplars: Exemplars, orthography: Orthography, phrases: frozenset[Spoken]) -> Usage:
    return count_plain(_texts(exemplars), orthography, phrases)


def _texts(exemplars: Exemplars) -> Sequence[str]:
    return list(filter(None, exemplars.utterances["text"]))
