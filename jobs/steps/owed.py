"""What a store remembers of recordings that it was fitted on and no longer holds."""

from collections.abc import Iterable, Mapping, Sequence

from soundalike.corpus.segment import Segment
from soundalike.storage.manifest import Shard
from soundalike.storage.store import Store

OWED = "refit_owed"  # the part that names the fitted parts which still hold averages of forgotten recordings
_REPLACED = "replaced"  # the part with the first digits of the checksums of the fitted audio files that `add --replace` has revised
_DIGITS = 12
Selection = Mapping[Shard, Sequence[Segment]]  # some utterances of each shard


def owed_parts(store: Store) -> list[str]:
    return _lines(store, OWED)


def owed_notice(store: Store) -> str | None:
    if parts := owed_parts(store):
        return (
            f"a refit is owed: averages of forgotten recordings remain in the {', '.join(parts)}. "
            "`soundalike forget` with no names removes them; an HMM needs the audio of the recordings that are left for that"
        )
    return None


def owing(store: Store, parts: Iterable[str]) -> Store:
    return _with_lines(store, OWED, parts)


def was_fitted_on(store: Store, selection: Selection) -> bool:
    """Whether any of these utterances shaped the fitted parts, under its present text or an earlier one."""
    replaced = set(_lines(store, _REPLACED))
    return any(
        not shard.added or segment.checksum[:_DIGITS] in replaced
        for shard, segments in selection.items()
        for segment in segments
    )


def noting_replaced(store: Store, selection: Selection) -> Store:
    """A revision counts as added, so `was_fitted_on` needs this record of the audio that it replaces."""
    fitted = (segment for shard, segments in selection.items() if not shard.added for segment in segments)
    digests = {*_lines(store, _REPLACED), *(segment.checksum[:_DIGITS] for segment in fitted)}
    return _with_lines(store, _REPLACED, sorted(digests))


def _lines(store: Store, part: str) -> list[str]:
    return bytes(store.data(part)).decode().split("\n") if store.has(part) else []


def _with_lines(store: Store, part: str, lines: Iterable[str]) -> Store:
    text = "\n".join(lines)
    return store.holding({part: text.encode()}).written() if text else store
