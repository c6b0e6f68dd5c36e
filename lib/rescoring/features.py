"""What speaks for each edit to a pretrained model's words."""

from collections.abc import Callable, Container, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.rescoring.edits import Edit, Origin, Phrase, Phrases, Words, text_of

_COMMON, _RAREST = 11.0, 14.0  # the rarity up to which a word is common, and how much more counts
_LEAST_FAVOUR = 2.0


class StoreEvidence(Protocol):
    """A store's side of one segment."""

    @property
    def listens(self) -> bool:
        """Whether its exemplars count, and not only its text."""
        ...

    @property
    def words(self) -> list[WordHypothesis]:
        """Those of its own first pass."""
        ...

    @property
    def known(self) -> Container[str]: ...

    @property
    def vocabulary(self) -> Phrases: ...

    def sound_alikes(self, own: Words) -> list[Edit]:
        """Stored words whose templates match where these were heard."""
        ...

    def gains(self, own: Words, edits: Sequence[Edit], rarity: Callable[[str], float]) -> np.ndarray:
        """[edits, 4]: how much better each fits the states, the templates and the store's text, and how many fewer words are unknown."""
        ...


class EditFeatures(NamedTuple):
    """What speaks for an edit, or the weight of each."""

    edit: float = 0.0  # 1
    pretrained: float = 0.0  # in the pretrained model's log probability
    assured: float = 0.0  # the same, by how sure it is of the whole segment
    fluency: float = 0.0  # in that of the same model when it hears nothing
    acoustic: float = 0.0  # in the store's scores of the frames, compressed
    text: float = 0.0  # in its language model, beyond general text
    known: float = 0.0  # fewer words that it does not know
    rarity: float = 0.0  # in general text
    length: float = 0.0  # words
    store: float = 0.0  # 1 if it is from the store's best path
    sure: float = 0.0  # and the confidence there
    spelling: float = 0.0  # 1 for a look-alike or a sound-alike
    template: float = 0.0  # in seconds that match a whole stored word
    rare: float = 0.0  # the rarity of rare words that the store knows
    listed: float = 0.0  # and of those on the user's list


def edit_features(
    own: Words,
    edits: Sequence[Edit],
    rarity: Callable[[str], float],
    favoured: Phrases,
    store: StoreEvidence | None,
) -> np.ndarray:
    """[edits, `EditFeatures`], but for the pretrained model's."""
    known, rarity = store.known if store else (), cache(rarity)
    gains = store.gains(own, edits, rarity) if store else np.zeros((len(edits), 4))

    def sums(words: Phrase, before: Phrase, after: Phrase) -> np.ndarray:
        rare = sum(
            np.clip(rarity(word) - _COMMON, 0, _RAREST)
            for word in words
            if word in known and "'" not in word and not favoured.among((word,))
        )
        wanted = (sum(map(rarity, phrase)) for phrase in favoured.among((*before, *words, *after)))
        listed = sum(np.clip(cost - favoured.cost, _LEAST_FAVOUR, _RAREST) for cost in wanted)
        return np.array(
            [-sum(min(rarity(word), _COMMON + _RAREST) for word in words), len(words), rare, listed]
        )

    rows, text = [], text_of(own)
    for (low, high, words, origin), (sound, template, *read) in zip(edits, gains, strict=True):
        around, stored = (text[max(0, low - 4) : low], text[high : high + 4]), origin == Origin.STORE
        general, length, rare, listed = sums(text_of(words), *around) - sums(text[low:high], *around)
        rows.append(
            EditFeatures(
                edit=1,
                acoustic=10 * np.arcsinh(sound / 20),
                text=read[0],
                known=read[1],
                rarity=general,
                length=length,
                store=stored,
                sure=stored * (min((word.confidence for word in words), default=0.5) - 0.5),
                spelling=origin in (Origin.SPELLING, Origin.TEMPLATE),
                template=template,
                rare=rare,
                listed=listed,
            )
        )
    return np.array(rows, float).reshape(-1, len(EditFeatures._fields))
