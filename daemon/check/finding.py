"""One line of the check's report."""

from collections.abc import Iterator
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    result: Literal["ok", "warning", "failed"]
    check: str
    text: str
    fix: str = ""


Findings = Iterator[Finding]


def passed(check: str, text: str) -> Finding:
    return Finding("ok", check, text)


def warned(check: str, text: str, fix: str = "") -> Finding:
    return Finding("warning", check, text, fix)


def failed(check: str, text: str, fix: str = "") -> Finding:
    return Finding("failed", check, text, fix)
