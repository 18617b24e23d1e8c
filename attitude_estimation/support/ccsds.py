"""The two ways in which a CCSDS message is written: lines of KEY = VALUE, and XML."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree

from attitude_estimation.support.errors import InputError

_KEY_VALUE = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=(.*)")


def key_and_value(line: str) -> tuple[str, str] | None:
    """Without a unit in brackets."""
    if not (match := _KEY_VALUE.fullmatch(line.strip())):
        return None
    value = match[2].strip()
    return match[1].upper(), value.rpartition("[")[0].strip() if value.endswith("]") else value


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def xml_segments(text: str, origin: str) -> Iterator[Iterator[tuple[str, str]]]:
    """For each segment, its elements in order, as the name in capitals and the text."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(f"{origin}: has a DOCTYPE, which no CCSDS message needs; remove it")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{origin}: not valid XML ({error}); download it again") from None

    def name_of(element: ElementTree.Element) -> str:
        return element.tag.rpartition("}")[2].upper()

    for segment in (element for element in root.iter() if name_of(element) == "SEGMENT"):
        yield ((name_of(element), (element.text or "").strip()) for element in segment.iter())
