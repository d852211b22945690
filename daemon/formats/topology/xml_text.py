"""XML as a stream of events, with clear errors. No tree is built and no entity is expanded."""

from __future__ import annotations

from typing import Protocol

from sidestep.core.errors import InputError


class Target(Protocol):
    def start(self, tag: str, attributes: dict[str, str], /) -> None: ...

    def data(self, text: str, /) -> None: ...

    def end(self, tag: str, /) -> None: ...


def parse_xml(text: str, target: Target) -> None:
    """An `InputError` that the target raises gets the line's number."""
    from xml.parsers.expat import ErrorString

    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser, ParseError

    start = text.index("<")
    skipped = text.count("\n", 0, start)
    parser = DefusedXMLParser(target=target)
    expat = parser.parser
    try:
        parser.feed(text[start:])
    except InputError as error:
        raise InputError(f"line {expat.CurrentLineNumber + skipped}: {error}") from None
    except DefusedXmlException:
        raise InputError("the XML declares entities, which sidestep does not expand") from None
    except ParseError as error:
        line = error.position[0] + skipped
        raise InputError(f"line {line}: not valid XML: {ErrorString(error.code)}") from None
    try:
        parser.close()
    except ParseError:
        raise InputError("the XML is cut short; save it again, whole") from None
