"""What a terminal's log adds to a router's output: the time on each line, and console messages."""

from __future__ import annotations

import re

_TIME = r"\d\d:\d\d:\d\d(?:[.,:]\d{1,6})?"
_STAMP = re.compile(
    rf"^(?:\[[\w /.,:-]{{0,20}}{_TIME}[\w :+-]{{0,12}}\]"
    rf"|(?:[\d/.-]{{8,10}}[ T])?{_TIME}Z?:?(?= |$)) ?",
    re.MULTILINE,
)
_MESSAGE = re.compile(
    rf"^[^\n%]{{0,50}}?{_TIME}[^\n%]{{0,80}}+%[A-Z][A-Z\d_-]{{1,60}}-[0-7]-[A-Z\d_]{{1,60}} ?: .*",
    re.MULTILINE,
)
_SAMPLE = 20


def without_log_marks(text: str) -> str:
    """Times go only if nearly every line starts with one. Lines keep their numbers."""
    lines = [line for line in text[:4096].split("\n")[:-1] if line][:_SAMPLE]
    stamped = sum(bool(_STAMP.match(line)) for line in lines)
    if stamped >= max(4, len(lines) - 2) and any(
        word in text for word in ("OSPF", "IS-IS", "BIRD")
    ):
        text = _STAMP.sub("", text)
    return _MESSAGE.sub("", text) if "%" in text else text
