"""One link a line, `a,b,metric[,reverse_metric]`, or any table of links under a header.

A row whose second cell is an IP prefix says that the router advertises it. Almost any text can be
split into cells, so this format is tried last, and rows without a header must look like a network.
"""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format, Layout
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.limits import MAX_METRIC
from sidestep.daemon.formats.table.cells import Row, is_numeric, is_table
from sidestep.daemon.formats.table.columns import Schema
from sidestep.daemon.formats.table.headings import Role, link_heading
from sidestep.daemon.formats.table.rows import Table, amount, number, read_table
from sidestep.daemon.formats.text import excerpt, parsing
from sidestep.daemon.formats.topology.graph import TopologyBuilder

LINKS = Schema(
    {
        "a": Role.NEAR,
        "b": Role.FAR,
        "metric": Role.VALUE,
        "reverse_metric": Role.REVERSE,
        "a_port": Role.NEAR_PORT,
        "b_port": Role.FAR_PORT,
    },
    link_heading,
    "name the columns with --columns a=COLUMN,b=COLUMN,metric=COLUMN",
)
SIZED_LINKS = LINKS._replace(columns={**LINKS.columns, "capacity": Role.BANDWIDTH})
_ROUTER_AND_PORT = re.compile(
    r"[^:]+:(?:e|eth|et|ens|fa|gi|te|hu|[gx]e|swp|\w{0,20}ethernet)-?\d[\d/.-]*", re.IGNORECASE
)
_PREFIX = re.compile(r"(?:[0-9]+(?:\.[0-9]+){3}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*)/[0-9]+")


def schema_of(layout: Layout) -> Schema:
    return SIZED_LINKS if layout.capacities or "capacity" in layout.columns else LINKS


def _recognise(document: Document) -> bool:
    markup = document.json or document.text.lstrip()[:1] in "<{["
    return not markup and is_table(document.text)


def _read(document: Document, collector: Collector) -> None:
    table = read_table(document.text, schema_of(collector.layout), collector.layout.columns)
    collector.used_flags.add("--columns")
    for note in table.notes:
        collector.note(note)
    if table.rows and all(_ROUTER_AND_PORT.fullmatch(c) for r in table.rows for c in r.cells[:2]):
        collector.note(f"took names such as {excerpt(table.rows[0].cells[0])} for router:port")
        table = table._replace(rows=[_with_ports_apart(row) for row in table.rows])
    links = [row for row in table.rows if not _is_prefix(row.cells[1])]
    weighted = any(row.cells[2] or row.cells[3] for row in table.rows)
    if links and not table.named_ends:
        _check_network(links, collector, sure=weighted and not table.headed)
    topology = TopologyBuilder(collector)
    for row in table.rows:
        source, target, first, second, near, far, *speed = row.cells
        is_prefix = _is_prefix(target)
        with parsing(f"line {row.line}"):
            metric = _metric(table, first, 0 if is_prefix else 1) if first else None
            reverse = _metric(table, second, 1) if second else None
            if is_prefix:
                topology.prefix(parse_prefix(target), source, metric or 0)
            elif source == target:
                raise InputError("the link joins a router to itself")
            elif weighted and not first:
                raise InputError("the metric is missing; is the file cut short?")
            else:
                size = amount("".join(speed) or "0", table.delimiter)
                topology.link(source, target, metric, reverse, ports=(near, far), capacity=size)
    topology.deliver()


def _is_prefix(cell: str) -> bool:
    return "/" in cell and bool(_PREFIX.fullmatch(cell))


def _check_network(links: list[Row], collector: Collector, *, sure: bool) -> None:
    """Where nothing says which columns hold the routers, the rows must look like a network.

    `sure` says that they have the plain form, `a,b,metric`, which few other tables have.
    """
    line, (source, target, metric, *_) = links[0]
    near, far = ({row.cells[end] for row in links} for end in (0, 1))
    kinds = [{is_numeric([row], end) for row in links[:60]} for end in (0, 1)]
    repeats = [len(names) < len(links) for names in (near, far)]
    meet = not near.isdisjoint(far) or (any(repeats) or len(links) < 3 if sure else all(repeats))
    cause = ""
    if len(links) > 1 and kinds[0].isdisjoint(kinds[1]):
        cause = f"the columns of {excerpt(source)} and {excerpt(target)} cannot both hold routers"
        cause += ", since only one holds numbers"
    elif len(links) > 1 and metric and not any(is_numeric([row], 2) for row in links[:60]):
        cause = f"{excerpt(metric)} is not a number, and no header says what the columns are"
    elif not meet and (len(links) > 1 or not metric):
        cause = "expected a link, such as r1,r2,10, but the rows do not join up"
    if cause:
        raise InputError(f"line {line}: {cause}; if this is a table of links, {LINKS.advice}")
    if not metric and {source, target}.isdisjoint(c for row in links[1:] for c in row.cells[:2]):
        collector.note(
            f"took line {line} for a link, though no other row names its ends; "
            f"if it is a header, {LINKS.advice}"
        )
    counts = [str(int(source) + n) for n in range(len(links))] if source in ("0", "1") else []
    if len(counts) > 1 and counts == [row.cells[0] for row in links if row.cells[3]]:
        collector.note(
            "took the first column for routers, though it counts the rows; "
            f"if it holds row numbers, {LINKS.advice}"
        )


def _with_ports_apart(row: Row) -> Row:
    (source, near), (target, far) = (cell.split(":") for cell in row.cells[:2])
    return Row(row.line, (source, target, *row.cells[2:4], near, far, *row.cells[6:]))


def _metric(table: Table, cell: str, least: int) -> int:
    value = number(cell, table.delimiter)
    if not least <= value <= MAX_METRIC or value != int(value):
        raise InputError(f"the metric {cell} is not a whole number from {least} to {MAX_METRIC}")
    if re.fullmatch(r"[1-9][0-9]{0,2}\.000", cell):
        raise InputError(f"{cell} could be {cell[:-4]} or {cell[:-4]}000; write it with no point")
    return int(value)


FORMAT = Format("CSV and edge lists (a,b,metric)", _recognise, _read)
