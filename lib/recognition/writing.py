"""Give words their written form."""

from collections.abc import Sequence

from soundalike.language.written import written_forms
from soundalike.recognition.hypothesis import WordHypothesis


def as_written(words: Sequence[WordHypothesis], text: str) -> list[WordHypothesis]:
    """The words of a known text, written exactly as it has them."""
    forms = written_forms(text, [word.word for word in words])
    return [w._replace(written=form, spaced=spaced) for w, (form, spaced) in zip(words, forms, strict=True)]
