"""XML that expands no entities and fetches nothing."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from wgpfr_bayes.errors import InputError


def parse(data: bytes) -> Element:
    """The root of a UTF-8 document, with the namespaces taken off its tags."""
    document = re.sub(r"\A\s*<\?xml[^>]*>", "", data.decode())
    try:
        root = ElementTree.fromstring(document)
    except DefusedXmlException:
        raise InputError(
            "It declares XML entities, which are not read. Delete its <!DOCTYPE ...> part."
        ) from None
    except ParseError as error:
        raise InputError(f"It is not well-formed XML ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def leaves(element: Element) -> Iterator[tuple[str, str]]:
    """The tag and text of everything inside an element that holds text."""
    for inner in element.iter():
        if inner is not element and not len(inner) and (inner.text or "").strip():
            yield inner.tag, inner.text or ""
