"""ELAN's annotation files: their tiers, and the recordings that they link to."""

import posixpath
import re
from collections.abc import Iterator
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.audio_paths import AudioPaths, with_audio_folders
from soundalike.corpus.span import Span
from soundalike.corpus.tiers import NamedTier
from soundalike.errors import InputError
from soundalike.files.locations import is_file, name_of, parent, stem_of, suffix_of
from soundalike.files.text import read_text

SUFFIX = ".eaf"


def linked_media(location: str) -> list[str]:
    """Those of its recordings that can be found, sound before video. Links are often stale, so names count too."""
    paths, found = AudioPaths(with_audio_folders(parent(location))), []
    for media in _media(_document(location)):
        links = list(_links(media))
        places = (paths.locate(link, location) for link in [*links, *map(posixpath.basename, links)])
        found.append(next((one for one in places if suffix_of(one) in AUDIO_SUFFIXES and is_file(one)), ""))
    return list(filter(None, found))


def missing_media(location: str) -> InputError:
    names = [link for media in _media(_document(location)) for link in list(_links(media))[-1:]]
    cause = f"its recording {names[0]} was not found" if names else "it links to no recording"
    return InputError(f"{location}: {cause}; put that beside it, as it is or named {stem_of(location)}.wav")


def read_tiers(location: str, audio: str) -> list[NamedTier]:
    """With times in ``audio``. Annotations that have no times of their own are joined within those that do."""
    document = _document(location)
    own = (m for m in _media(document) if name_of(audio) in map(posixpath.basename, _links(m)))
    try:
        origin = next((int(media.get("TIME_ORIGIN") or 0) for media in own), 0)
        slots = document.iterfind("TIME_ORDER/TIME_SLOT[@TIME_VALUE]")
        times = {
            slot.attrib["TIME_SLOT_ID"]: (int(slot.attrib["TIME_VALUE"]) + origin) / 1000 for slot in slots
        }
        by_id = {one.attrib["ANNOTATION_ID"]: one for one in document.iterfind("TIER/ANNOTATION/*")}
        people = {
            tier.attrib["TIER_ID"]: tier.get("PARTICIPANT", "").strip() for tier in document.iterfind("TIER")
        }
        return [
            NamedTier(
                tier.attrib["TIER_ID"].strip(),
                list(_spans(tier.findall("ANNOTATION/*"), by_id, times)),
                people[tier.attrib["TIER_ID"]] or people.get(tier.get("PARENT_REF", "")) or None,
                tier.get("PARENT_REF", "").strip() or None,
                tier.get("LINGUISTIC_TYPE_REF", ""),
            )
            for tier in document.iterfind("TIER")
        ]
    except KeyError as error:
        raise InputError(f"{location}: the ELAN file is damaged: it lacks {error}") from error
    except ValueError as error:
        raise InputError(f"{location}: the ELAN file is damaged: {error}") from error


def _document(location: str) -> Element:
    text = read_text(location).lstrip()
    if "<!DOCTYPE" in text:
        raise InputError(f"{location}: not an ELAN file: it declares a document type")
    try:
        document = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{location}: not an ELAN file, or cut off: {error}") from error
    if document.tag != "ANNOTATION_DOCUMENT":
        raise InputError(f"{location}: not an ELAN file: it holds a {document.tag[:40]}")
    return document


def _media(document: Element) -> list[Element]:
    media = document.iterfind("HEADER/MEDIA_DESCRIPTOR")
    return sorted(media, key=lambda one: not one.get("MIME_TYPE", "").startswith("audio"))


def _links(media: Element) -> Iterator[str]:
    """Paths, the relative one first. A server that the file names is not asked."""
    for link in filter(None, map(media.get, ("RELATIVE_MEDIA_URL", "MEDIA_URL"))):
        path = re.sub(r"^file:(?://(?:localhost)?)?(?:/(?=[A-Za-z]:|\.))?", "", link).replace("\\", "/")
        path = posixpath.basename(path) if "://" in path or path.startswith("//") else path
        yield from dict.fromkeys((path, unquote(path).replace("://", "")))


def _spans(annotations: list[Element], by_id: dict[str, Element], times: dict[str, float]) -> Iterator[Span]:
    starting = {one.get("TIME_SLOT_REF1"): one for one in annotations}
    ending = {one.get("TIME_SLOT_REF2"): one for one in annotations}
    texts: dict[tuple[float, float], list[tuple[list[int], str]]] = {}
    for annotation in annotations:
        # Its place among the parts of each thing that it is a part of, down from the one with times.
        line = _chain(annotation, "ANNOTATION_REF", by_id)
        place = [len(_chain(one, "PREVIOUS_ANNOTATION", by_id)) for one in reversed(line)]
        start, end, before = line[-1].attrib["TIME_SLOT_REF1"], line[-1].attrib["TIME_SLOT_REF2"], 0
        while start not in times and start in ending and before < len(annotations):
            start, before = ending[start].attrib["TIME_SLOT_REF1"], before + 1
        for _ in annotations if end not in times else ():
            if end in times or end not in starting:
                break
            end = starting[end].attrib["TIME_SLOT_REF2"]
        if start in times and end in times:
            text = annotation.findtext("ANNOTATION_VALUE") or ""
            texts.setdefault((times[start], times[end]), []).append(([before, *place], text))
    for (first, last), parts in texts.items():
        yield Span(first, last, " ".join(word for _, text in sorted(parts) for word in text.split()))


def _chain(annotation: Element, link: str, by_id: dict[str, Element]) -> list[Element]:
    chain = [annotation]
    while name := chain[-1].get(link):
        chain.append(by_id[name])
        if len(chain) > len(by_id):
            raise ValueError(f"annotation {name} leads back to itself")
    return chain
