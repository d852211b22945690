"""Which column of a table holds what.

The user names it    with --columns, by heading or by position
A heading names it   see `headings`
There is no header   the columns count by position
Otherwise            it is guessed, with a note, or the table is refused
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.table.cells import Row, is_numeric
from sidestep.daemon.formats.table.headings import (
    ENDS,
    NUMBERS,
    PORTS,
    QUANTITIES,
    Meaning,
    Role,
    by_heading,
    rivals,
    squashed,
)
from sidestep.daemon.formats.text import excerpt, some

_ABSENT = -1


class Schema(NamedTuple):
    """One kind of table."""

    columns: Mapping[str, Role]
    """By name: the two ends, then the numbers, then any ports and capacity."""
    meaning: Callable[[str], Meaning]
    advice: str
    """How to say which column is which."""

    @property
    def positional(self) -> list[str]:
        """The columns of a table that has no header."""
        return [name for name, role in self.columns.items() if role in (*ENDS, *NUMBERS)]


class Columns(NamedTuple):
    places: list[int]
    """Where each of the schema's columns stands, or -1."""
    width: int
    """The most cells that a row may have."""
    shape: str
    """What a row should look like, for messages."""
    named_ends: bool
    """The user or the header says which columns hold the routers."""
    notes: list[str]


def find_columns(
    header: Row | None, sample: Sequence[Row], schema: Schema, named: Mapping[str, str]
) -> Columns:
    """`sample` holds the first rows of data."""
    headings = header.cells if header else ()
    width = max(map(len, [headings, *(row.cells for row in sample)]))
    chosen = {schema.columns[name]: _place(value, headings, width) for name, value in named.items()}
    taken = [place for place in chosen.values() if place != _ABSENT]
    if len(set(taken)) < len(taken):
        raise InputError("--columns gives one column two meanings")
    if chosen.get(Role.VALUE) == _ABSENT:
        chosen.setdefault(Role.REVERSE, _ABSENT)
    if not header:
        return _by_position(width, schema, chosen)
    try:
        return _under_header(headings, sample, schema, chosen)
    except InputError as error:
        raise InputError(f"line {header.line}: {error}; {schema.advice}") from None


def _place(value: str, headings: Sequence[str], width: int) -> int:
    """The column that the user means by a heading or a position. Empty text means none."""
    if not value:
        return _ABSENT
    if value in headings:
        return headings.index(value)
    if value.isdecimal():
        if len(value) > 9 or not 1 <= int(value) <= width:
            raise InputError(f"--columns: there is no column {value}; the table has {width}")
        return int(value) - 1
    for place, heading in enumerate(headings):
        if squashed(heading) == squashed(value):
            return place
    known = f"the headings are {some(headings, 20)}" if headings else "give its position instead"
    raise InputError(f"--columns: no column is headed {excerpt(value)}; {known}")


def _by_position(width: int, schema: Schema, chosen: dict[Role, int]) -> Columns:
    names = schema.positional
    places = {schema.columns[name]: place for place, name in enumerate(names)}
    if any(place != _ABSENT for place in chosen.values()):
        spare = (place for place in range(len(chosen) + 4) if place not in chosen.values())
        unnamed = list(places) if chosen.keys() == {Role.BANDWIDTH} else ENDS
        places = {role: next(spare) for role in unnamed if role not in chosen}
    places |= chosen
    left = [str(place + 1) for place in range(width) if place not in places.values()]
    return Columns(
        _in_order(places, schema),
        sys.maxsize if chosen else len(names),
        ",".join(names),
        set(ENDS) <= chosen.keys(),
        [f"left out the columns {some(left, 20)}"] if left else [],
    )


def _under_header(
    headings: Sequence[str], sample: Sequence[Row], schema: Schema, chosen: dict[Role, int]
) -> Columns:
    meanings = [schema.meaning(heading) for heading in headings]
    names = {role: name for name, role in schema.columns.items()}
    places = {role: i for role, i in by_heading(meanings, chosen).items() if role in names}
    named_ends = set(ENDS) <= places.keys()

    def free(*roles: Role) -> list[int]:
        taken = places.values()
        return [i for i, (role, _) in enumerate(meanings) if role in roles and i not in taken]

    def refuse_doubt(role: Role, candidates: list[int]) -> None:
        if len(candidates) > 1:
            which = some([headings[place] for place in candidates])
            raise InputError(f"cannot tell which of {which} is the {names[role]}")

    for role in QUANTITIES:
        if role in places and role not in chosen:
            refuse_doubt(role, rivals(meanings, places, role))
    guesses = []
    # The ends take the first columns of unknown meaning. The value takes one only if it holds
    # numbers, and no other does.
    for role in [role for role in (*ENDS, Role.VALUE) if role not in places]:
        candidates = [i for i in free(Role.UNKNOWN) if role in ENDS or is_numeric(sample, i)]
        if role is Role.VALUE:
            refuse_doubt(role, candidates)
        if candidates:
            places[role] = candidates[0]
            guesses.append(f"{excerpt(headings[candidates[0]])} for {names[role]}")
    if not set(ENDS) <= places.keys():
        raise InputError("cannot tell which columns hold the two routers")
    # A heading that says only `port` goes to the end that lacks one, the leftmost first.
    ports = [port for _, port in sorted(zip(map(places.get, ENDS), PORTS, strict=True))]
    places |= zip([port for port in ports if port not in places], free(Role.PORT), strict=False)

    notes = []
    if guesses:
        notes.append(f"took the column {', '.join(guesses)}; if that is wrong, {schema.advice}")
    if Role.VALUE not in places and (bandwidth := free(Role.BANDWIDTH)):
        notes.append(
            f"the column {excerpt(headings[bandwidth[0]])} is a bandwidth, which is not taken for "
            f"a metric unless --columns metric={bandwidth[0] + 1} asks for it"
        )
    if left := [headings[place] or str(place + 1) for place in free(*Role)]:
        notes.append(f"left out the columns {some(left, 20)}")

    order, width = _in_order(places, schema), len(headings)
    if order[:3] == [0, 1, 2] and width == 3 and Role.REVERSE in names and not chosen:
        # `a,b,metric` commonly heads rows that add a reverse metric.
        order[3] = 3
    return Columns(order, max(width, max(order) + 1), ",".join(headings), named_ends, notes)


def _in_order(places: Mapping[Role, int], schema: Schema) -> list[int]:
    return [places.get(role, _ABSENT) for role in schema.columns.values()]
