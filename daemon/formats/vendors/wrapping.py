"""Lines that a terminal broke at its right edge, joined again.

Only a break within a word needs this, since the patterns take a line end for a space.
"""

from __future__ import annotations

import re

_NARROWEST = 60
_FRESH_LINE = re.compile(
    r"\s|$|\(Link|[A-Z][\w -]{1,24}+:\s|\S{1,255}\.\w\w-\w\w\s{0,40}+(?:[*\\\d]|Seq|$)"
    r"|IS-IS |Tag |OSPF |LSPID |Total |Level +System"
)


def unwrap(text: str) -> str:
    """In a wrapped text the longest lines are as long as the terminal was wide. Each is joined to
    the next, unless that plainly starts afresh. Lines keep their numbers."""
    lines = [line.rstrip() for line in text.split("\n")]
    width = max(map(len, lines))
    for index in range(len(lines) - 1, 0, -1):
        if len(lines[index - 1]) == width >= _NARROWEST and not _FRESH_LINE.match(lines[index]):
            lines[index - 1], lines[index] = lines[index - 1] + lines[index], ""
    return "\n".join(lines)
