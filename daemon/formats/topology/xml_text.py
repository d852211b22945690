"""XML as a tree, with clear errors. No entity is expanded."""

from __future__ import annotations

from xml.etree.ElementTree import Element
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import excerpt


def parse_xml(text: str) -> Element:
    start = text.index("<")
    try:
        return fromstring(text[start:])
    except DefusedXmlException:
        raise InputError("the XML declares entities, which sidestep does not expand") from None
    except ParseError as error:
        line, cause = error.position[0] + text.count("\n", 0, start), ErrorString(error.code)
        if cause in ("no element found", "unclosed token"):
            raise InputError("the XML is cut short; save it again, whole") from None
        raise InputError(f"line {line}: not valid XML: {cause}") from None


def need(element: Element, key: str) -> str:
    """The attribute of that name, or else the text of such a child."""
    if value := element.get(key) or element.findtext(f"{{*}}{key}", "").strip():
        return value
    tag, name = element.tag.rpartition("}")[2], element.get("id") or element.attrib
    raise InputError(f"the {tag} {excerpt(name)} has no {key}")
