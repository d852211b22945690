"""What FRR's OSPFv2 and OSPFv3 printouts share: titled sections of LSAs, with no end mark."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, pairwise

from sidestep.core.errors import InputError
from sidestep.daemon.formats.ospf_records import Body, Lsa, LsaKey

NAME = "FRR's printouts"
ADDRESS = r"(\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3})"
Known = Mapping[LsaKey, Lsa]
"""LSAs from an earlier reading, whose bodies need not be parsed again."""


def blocks(marks: re.Pattern[str], text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Each mark, with the text from its start to the next one."""
    for mark, following in pairwise(chain(marks.finditer(text), [None])):
        assert mark
        yield mark, text[mark.start() : following.start() if following else len(text)]


def find(pattern: re.Pattern[str], block: str) -> re.Match[str]:
    if match := pattern.search(block):
        return match
    raise ValueError("this LSA is damaged or cut short")


def check_count(found: int, expected: int, what: str) -> None:
    if found != expected:
        raise ValueError(
            f"this LSA should have {expected} {what}, but has {found}; it is cut short"
        )


def with_body(header: Lsa, known: Known, parse: Callable[[], Body | None]) -> Lsa:
    old = known.get(header.key)
    if old and (old.sequence, old.checksum) == (header.sequence, header.checksum):
        return header._replace(body=old.body)
    return header._replace(body=parse())


def error_at(mark: re.Match[str], error: ValueError) -> InputError:
    line = mark.string.count("\n", 0, mark.start()) + 1
    return InputError(f"line {line}: {error}")
