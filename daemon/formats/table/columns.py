"""Which column of a table holds what: as the user says, as the header says, or as guessed.

Every guess makes a note. With no header the columns count by position, which is no guess.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.table.cells import NUMERIC, Row
from sidestep.daemon.formats.table.headings import Meaning, Role, squashed
from sidestep.daemon.formats.text import excerpt, safe_name

_ENDS = Role.NEAR, Role.FAR
_PORTS = Role.NEAR_PORT, Role.FAR_PORT
_NUMBERS = Role.VALUE, Role.REVERSE
_ABSENT = -1


class Schema(NamedTuple):
    """One kind of table."""

    columns: Mapping[str, Role]
    """By name: the two ends, then the numbers, then any ports."""
    meaning: Callable[[str], Meaning]
    advice: str
    """How to say which column is which."""

    @property
    def positional(self) -> list[str]:
        """The columns of a table that has no header."""
        return [name for name, role in self.columns.items() if role not in _PORTS]


class Columns(NamedTuple):
    places: list[int]
    """Where each of the schema's columns stands, or -1."""
    width: int
    """The most cells that a row may have."""
    shape: str
    """What a row should look like, for messages."""
    notes: list[str]


def is_named(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    """Whether the user has named columns by their headings, and these cells are those."""
    headings = {squashed(value) for value in named.values() if value and not value.isdecimal()}
    return bool(headings) and headings <= set(map(squashed, cells))


def is_header(row: Row, below: Sequence[Row], schema: Schema, *, by_place: bool) -> bool:
    """`by_place` says that it stands right above the numbers, so that any words will do."""
    cells = row.cells
    meanings = [schema.meaning(cell) for cell in cells]
    places = _by_heading(meanings, {})
    known = set(_ENDS) <= places.keys()
    sure = any(role in (Role.VALUE, Role.BANDWIDTH) for role, _ in meanings)
    if known and sure:
        return True
    if not known:
        if not below or len(cells) < max(3, len(below[0].cells) - sure):
            return False
        one_end = bool(places.keys() & set(_ENDS))
        if sure and one_end:
            return True
        if not (sure or by_place or one_end):
            return False
        _guess_ends(meanings, below[:60], places)
        if not _has_like_ends(below[:60], places):
            return False
    # Routers may well be called `a` or `router1`, and a mistyped row has no number either.
    ends = [cells[places[end]] for end in _ENDS]
    if known and len(cells) > 2 and all(len(end) > 1 and not end[-1].isdigit() for end in ends):
        return True
    columns = [places[end] for end in _ENDS]
    return not any(_cell(other, place) in ends for other in below for place in columns)


def is_plain_header(cells: Sequence[str], sample: Sequence[Row], schema: Schema) -> bool:
    """A stricter test for a comment, which is as likely to be a sentence."""
    meanings = [schema.meaning(cell) for cell in cells]
    if len(cells) == 3 and meanings[2].role is Role.BANDWIDTH:
        return True
    ends = [i for i, (role, _) in enumerate(meanings) if role in (*_ENDS, Role.ROUTER)]
    return len(ends) == 2 and _is_numeric(sample, ends[0]) == _is_numeric(sample, ends[1])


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
    if header:
        try:
            return _under_header(headings, sample, schema, chosen)
        except InputError as error:
            raise InputError(f"line {header.line}: {error}") from None
    return _by_position(sample, schema, chosen)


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
    known = f"the headings are {_listed(headings)}" if headings else "give its position instead"
    raise InputError(f"--columns: no column is headed {excerpt(value)}; {known}")


def _by_position(sample: Sequence[Row], schema: Schema, chosen: dict[Role, int]) -> Columns:
    names, notes = schema.positional, []
    roles = [schema.columns[name] for name in names]
    first = 0
    if not chosen and len(sample) > 1 and _counts(sample, 0) and len(sample[0].cells) > 2:
        if _is_text(sample, 2):
            first = 1
            notes.append(f"took the first column for row numbers; if it is not, {schema.advice}")
        elif all(len(row.cells) == 4 for row in sample) and _share_values(sample, 1, 2):
            notes.append(
                "took the first column for routers, though it counts the rows; "
                f"if it holds row numbers, {schema.advice}"
            )
    places = {role: first + index for index, role in enumerate(roles)}
    width = first + len(roles)
    if any(place != _ABSENT for place in chosen.values()):
        spare = (place for place in range(len(chosen) + 2) if place not in chosen.values())
        places = {end: next(spare) for end in _ENDS if end not in chosen}
    elif len(sample) > 1 and Role.VALUE not in chosen:
        value = places[Role.VALUE]
        if _is_text(sample, value):
            raise InputError(
                f"line {sample[0].line}: {excerpt(_cell(sample[0], value))} is not a number, "
                f"and no header says what the columns are; {schema.advice}"
            )
    places |= chosen
    if places.get(Role.VALUE) == _ABSENT:
        places.pop(Role.REVERSE, None)
    if chosen:
        width = sys.maxsize
        widest = max((len(row.cells) for row in sample), default=0)
        if left := [str(place + 1) for place in range(widest) if place not in places.values()]:
            notes.append(f"left out the columns {_listed(left)}")
    return Columns(_in_order(places, schema), width, ",".join(["row"] * first + names), notes)


def _under_header(
    headings: Sequence[str], sample: Sequence[Row], schema: Schema, chosen: dict[Role, int]
) -> Columns:
    meanings = [schema.meaning(heading) for heading in headings]
    places = _by_heading(meanings, chosen)
    value_name = schema.positional[2]
    said = dict(places)
    _guess_ends(meanings, sample, places)
    if not (set(_ENDS) <= said.keys() or _has_like_ends(sample, places)):
        raise InputError(f"cannot tell which columns hold the two routers; {schema.advice}")
    _place_ports(meanings, places)

    def unused(*roles: Role) -> list[int]:
        taken = places.values()
        return [i for i, (role, _) in enumerate(meanings) if role in roles and i not in taken]

    if Role.VALUE in said and Role.VALUE not in chosen and Role.REVERSE in schema.columns.values():
        # In `Router,Cost,Router,Cost` the second cost is the far end's.
        for place in unused(Role.VALUE):
            if headings[place] == headings[places[Role.VALUE]]:
                places.setdefault(Role.REVERSE, place)
    if Role.VALUE not in places:
        numeric = [
            place
            for place in unused(Role.UNKNOWN)
            if _is_numeric(sample, place) and (place or not _counts(sample, place))
        ]
        wanted = [role for role in _NUMBERS if role in schema.columns.values()]
        by_position = not said and numeric == list(range(2, 2 + len(wanted)))
        if len(numeric) > 1 and not by_position:
            raise InputError(
                f"cannot tell which of {_listed([headings[place] for place in numeric])} is the "
                f"{value_name}; {schema.advice}"
            )
        places |= zip(wanted, numeric, strict=False)
    if places.get(Role.VALUE, _ABSENT) == _ABSENT and Role.REVERSE not in chosen:
        places.pop(Role.REVERSE, None)

    doubtful = {role for role in places if role not in said and role not in _PORTS}
    doubtful |= {
        role
        for role in (*_ENDS, *_NUMBERS)
        if places.get(role, _ABSENT) != _ABSENT and role not in chosen
        if unused(role) or (role is Role.FAR and meanings[places[role]].role is Role.ROUTER)
    }
    notes = []
    if guesses := [
        f"{excerpt(headings[places[role]])} for {name}"
        for name, role in schema.columns.items()
        if role in doubtful
    ]:
        notes.append(f"took the column {', '.join(guesses)}; if that is wrong, {schema.advice}")
    if Role.VALUE not in places and (bandwidth := unused(Role.BANDWIDTH)):
        notes.append(
            f"the column {excerpt(headings[bandwidth[0]])} is a bandwidth, which is not taken for "
            f"a {value_name} unless --columns {value_name}={bandwidth[0] + 1} asks for it"
        )
    if left := [headings[place] for place in unused(*Role) if headings[place]]:
        notes.append(f"left out the columns {_listed(left)}")

    order, width = _in_order(places, schema), len(headings)
    if order[:3] == [0, 1, 2] and width == 3 and len(schema.positional) > 3 and not chosen:
        # `a,b,metric` commonly heads rows that add a reverse metric.
        order[3], width = 3, 4
    return Columns(order, max(width, max(order) + 1), ",".join(headings), notes)


def _by_heading(meanings: Sequence[Meaning], chosen: Mapping[Role, int]) -> dict[Role, int]:
    places = dict(chosen)

    def take(role: Role, *kinds: Role) -> None:
        fits = [
            (doubt, place)
            for place, (kind, doubt) in enumerate(meanings)
            if kind in (role, *kinds) and place not in places.values()
        ]
        if fits and role not in places:
            places[role] = min(fits)[1]

    for end in _ENDS:
        take(end, Role.ROUTER)
    for role in (*_NUMBERS, *_PORTS):
        take(role)
    return places


def _guess_ends(
    meanings: Sequence[Meaning], sample: Sequence[Row], places: dict[Role, int]
) -> None:
    """The first columns that are known to be nothing else, past one that numbers the rows."""
    missing = [end for end in _ENDS if end not in places]
    spare = [place for place in range(len(meanings)) if place not in places.values()]
    free = [place for place in spare if meanings[place].role in (Role.UNKNOWN, *_ENDS)]
    if len(free) > len(missing) > 0 and free[0] == 0 and _counts(sample, 0):
        enough = len(free) > len(missing) + (Role.VALUE not in places)
        if enough or not _is_numeric(sample, free[1]):
            del free[0]
    if len(free) < len(missing):
        last_resort = Role.ROW_NUMBER, Role.DETAIL
        free = [place for place in spare if place in free or meanings[place].role in last_resort]
    places.update(zip(missing, free, strict=False))


def _has_like_ends(sample: Sequence[Row], places: Mapping[Role, int]) -> bool:
    """Whether both ends have a column, and both hold numbers or neither does."""
    kinds = [_is_numeric(sample, places[end]) for end in _ENDS if end in places]
    return len(kinds) == 2 and kinds[0] == kinds[1]


def _place_ports(meanings: Sequence[Meaning], places: dict[Role, int]) -> None:
    """A heading that says only `port` goes to the end that lacks one, the leftmost first."""
    spare = [i for i, (role, _) in enumerate(meanings) if role is Role.PORT]
    ends = sorted(zip(_ENDS, _PORTS, strict=True), key=lambda pair: places[pair[0]])
    missing = [port for _, port in ends if port not in places]
    places.update(zip(missing, [i for i in spare if i not in places.values()], strict=False))


def _in_order(places: Mapping[Role, int], schema: Schema) -> list[int]:
    return [places.get(role, _ABSENT) for role in schema.columns.values()]


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _is_numeric(sample: Sequence[Row], place: int) -> bool:
    """Whether the column's first value is a number. An IPv4 address is none."""
    first = next(filter(None, (_cell(row, place) for row in sample)), "")
    return bool(NUMERIC.fullmatch(first)) and first.count(".") < 3


def _is_text(sample: Sequence[Row], place: int) -> bool:
    return all(_cell(row, place) and not _is_numeric([row], place) for row in sample)


def _share_values(sample: Sequence[Row], one: int, other: int) -> bool:
    return not {_cell(row, one) for row in sample}.isdisjoint(_cell(row, other) for row in sample)


def _counts(sample: Sequence[Row], place: int) -> bool:
    """Whether the column goes 1, 2, 3 or 0, 1, 2."""
    cells = [_cell(row, place) for row in sample]
    return any(cells == [str(start + n) for n in range(len(cells))] for start in (0, 1))


def _listed(headings: Sequence[str]) -> str:
    return ", ".join(safe_name(heading[:40]) for heading in headings[:10])
