"""XML that expands no entities and fetches nothing."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from wgpfr_bayes.data.readers import files
from wgpfr_bayes.errors import InputError

START = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<\0{0,3}[?!A-Za-z]")
"""The first tag, in any Unicode encoding."""


def parse(data: bytes, encoding: str | None) -> Element:
    """The root, without the namespaces in its tags. An `encoding` replaces the declared one."""
    document = files.as_text(data, encoding)[0] if encoding else data
    try:
        root = ElementTree.fromstring(document.lstrip())
    except DefusedXmlException:
        raise InputError(
            "It declares XML entities, which are not read. Delete its <!DOCTYPE ...> part."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"It is not well-formed XML ({error}). Export it again, or name its encoding with "
            "encoding=."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def leaves(element: Element) -> Iterator[tuple[str, str]]:
    """The tag and text of everything inside an element that holds text."""
    for inner in element.iter():
        if inner is not element and not len(inner) and (inner.text or "").strip():
            yield inner.tag, inner.text or ""
