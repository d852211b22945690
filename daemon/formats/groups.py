"""A file of groups that fail as one. A row is a group's name, then a link, a router or a LAN."""

from __future__ import annotations

from collections.abc import Callable

from sidestep.core.errors import InputError
from sidestep.daemon.formats.table.cells import find_delimiter, split_rows
from sidestep.daemon.formats.text import display_name, excerpt, located, read_text, safe_name

_HEADINGS = {"group", "name", "srlg"}


def read_groups(
    path: str, check: Callable[[list[str]], object] = len
) -> dict[str, tuple[tuple[str, ...], ...]]:
    """`check` raises `InputError` for a member that does not exist."""
    groups: dict[str, tuple[tuple[str, ...], ...]] = {}
    with located(display_name(path)):
        text = read_text(path)
        for position, (line, (name, *what)) in enumerate(split_rows(text, find_delimiter(text))):
            with located(f"line {line}"):
                try:
                    if not (name and 0 < len(what) <= 2 and all(what)):
                        found = excerpt(",".join([name, *what]))
                        raise InputError(
                            f"expected a group and a link's two ends or a router, not {found}"
                        )
                    check(what)
                    member = tuple(map(safe_name, what))
                    groups[safe_name(name)] = *groups.get(safe_name(name), ()), member
                except InputError:
                    if position or name.lower() not in _HEADINGS:
                        raise
        if not groups:
            raise InputError("it has no group; write a line such as `duct1,r1,r2` for each link")
    return groups
