"""What the model wrote for each stored word, counted over a whole store."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property

import pyarrow as pa

from soundalike.text.cmu import cmu_entries
from soundalike.transducer.exemplars import text_code

_KEYS = ["text", "heard", "written", "opens_sentence"]
_SHORTEST = 4  # letters of a word that is favoured


def count_words(tables: Iterable[pa.Table]) -> pa.Table:
    """The distinct rows of the shards' word tables, sorted, each with its ``count``."""
    counted = [table.group_by(_KEYS, use_threads=False).aggregate([([], "count_all")]) for table in tables]
    total = pa.concat_tables(counted).group_by(_KEYS, use_threads=False).aggregate([("count_all", "sum")])
    total = total.select([*_KEYS, "count_all_sum"]).rename_columns([*_KEYS, "count"])
    return total.sort_by([(key, "ascending") for key in _KEYS]).combine_chunks()


class Corrections:
    """Words are known by their plain text. The ``muted`` ones are those that the user asked to forget."""

    def __init__(self, counts: pa.Table, english: bool, muted: Iterable[str] = ()) -> None:
        self._english, self.muted = english, frozenset(muted)
        self.said, self.written_by_model = Counter[str](), Counter[str]()
        self.heard_as = defaultdict[str, Counter[str]](Counter)
        self._forms: dict[str, tuple[bool, int, str]] = {}
        for text, heard, written, opens, count in zip(*counts.to_pydict().values(), strict=True):
            if text not in self.muted:
                self.said[text] += count
                self.written_by_model[heard] += count
                self.heard_as[text][heard] += count
                self._forms[text] = max(self._forms.get(text, (False, 0, "")), (not opens, count, written))

    def times(self, text: str, heard: str) -> int:
        """How often the model wrote ``heard`` where ``text`` was said."""
        return self.heard_as[text][heard] if text in self.heard_as else 0

    def errors(self, text: str) -> int:
        return self.said[text] - self.times(text, text)

    def written(self, text: str) -> str:
        """As the transcripts write it. A capital that may only begin a sentence is kept for English names."""
        within_sentence, _, form = self._forms[text]
        if within_sentence or not form.istitle() or (self._english and text not in cmu_entries()):
            return form
        return form.lower()

    @cached_property
    def misheard(self) -> list[str]:
        """The words that the model gets wrong more often than not, those with the most errors first."""
        texts = (text for text, count in self.said.items() if 2 * self.errors(text) > count)
        return sorted((text for text in texts if len(text) >= _SHORTEST), key=lambda text: -self.errors(text))

    @cached_property
    def favoured(self) -> frozenset[str]:
        """Those of them that are names, or that were misheard more than once. Any other may be a slip."""
        return frozenset(
            text for text in self.misheard if self.errors(text) > 1 or not self.written(text).islower()
        )

    @cached_property
    def by_code(self) -> dict[int, str]:
        return {text_code(text): text for text in self.said}
