"""A printout as a run of blocks, one for each title, LSA or LSP.

Routers mark where such a record starts, but not where it ends. So a reader gives a pattern for the
starts, gets the text from each to the next, and searches that for the fields that it needs.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from sidestep.core.errors import InputError

FRR = "FRR's printouts"
ADDRESS = r"(\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3})"


def blocks(marks: re.Pattern[str], text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Each mark, with the text from its start to the next one."""
    for mark, following in pairwise(chain(marks.finditer(text), [None])):
        assert mark
        yield mark, text[mark.start() : following.start() if following else len(text)]


def error_at(mark: re.Match[str], error: ValueError, lines_before: int = 0) -> InputError:
    line = lines_before + mark.string.count("\n", 0, mark.start()) + 1
    return InputError(f"line {line}: {error}")
