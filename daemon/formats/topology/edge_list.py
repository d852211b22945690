"""One link a line, `a,b,metric[,reverse_metric]`: CSV, and edge lists with or without weights.

A row whose second cell is an IP prefix says that the router advertises it.
"""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_METRIC
from sidestep.daemon.formats.table.cells import Row, find_delimiter
from sidestep.daemon.formats.table.columns import Schema
from sidestep.daemon.formats.table.headings import Role, link_heading
from sidestep.daemon.formats.table.rows import Table, read_table
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.topology.graph import METRIC_KEYS, TopologyBuilder
from sidestep.daemon.formats.values import canonical_prefix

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
_ROUTER_AND_PORT = re.compile(
    r"[^:]+:(?:e|eth|et|ens|fa|gi|te|hu|[gx]e|swp|\w{0,20}ethernet)-?\d[\d/.-]*", re.IGNORECASE
)
_PREFIX = re.compile(r"(?:[0-9]+(?:\.[0-9]+){3}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*)/[0-9]+")
_ATTRIBUTES = re.compile(r" \{(?:'[^{}\n]*)?\}$", re.MULTILINE)
_WEIGHT = re.compile(rf"'(?:{'|'.join(METRIC_KEYS)})': ([^,}}]+)")


def _text(document: Document) -> str:
    """The table, with each of NetworkX's `{'weight': 3}` reduced to its number."""

    def number(attributes: re.Match[str]) -> str:
        found = _WEIGHT.search(attributes[0])
        return f" {found[1]}" if found else ""

    return _ATTRIBUTES.sub(number, document.text)


def _recognise(document: Document) -> bool:
    if document.json or document.text.lstrip()[:1] in "<{[":
        return False
    return find_delimiter(_text(document)) is not None


def _read(document: Document, collector: Collector) -> None:
    table = read_table(_text(document), LINKS, collector.layout.columns)
    collector.used_flags.add("--columns")
    for note in table.notes:
        collector.note(note)
    if table.rows and all(_ROUTER_AND_PORT.fullmatch(c) for r in table.rows for c in r.cells[:2]):
        collector.note(f"took names such as {excerpt(table.rows[0].cells[0])} for router:port")
        table = table._replace(rows=[_with_ports_apart(row) for row in table.rows])
    weighted = any(row.cells[2] or row.cells[3] for row in table.rows)
    names = [name for row in table.rows for name in row.cells[:2]]
    if names and not weighted and not table.headed:
        if len(set(names)) == len(names):
            raise InputError(f"line {table.rows[0].line}: expected a link, such as r1,r2,10")
        if set(names[:2]).isdisjoint(names[2:]):
            collector.note(
                f"took line {table.rows[0].line} for a link, though no other row names its ends; "
                f"if it is a header, {LINKS.advice}"
            )
    topology = TopologyBuilder()
    for row in table.rows:
        source, target, first, second, source_port, target_port = row.cells
        is_prefix = "/" in target and _PREFIX.fullmatch(target)
        metric = _metric(table, row, 2, 0 if is_prefix else 1) if first else None
        reverse = _metric(table, row, 3, 1) if second else None
        try:
            if is_prefix:
                topology.prefix(canonical_prefix(target), source, metric or 0)
            elif source == target:
                raise InputError("the link joins a router to itself")
            elif weighted and not first:
                raise InputError("the metric is missing; is the file cut short?")
            else:
                topology.link(source, target, metric, reverse, ports=(source_port, target_port))
        except InputError as error:
            raise InputError(f"line {row.line}: {error}") from None
    topology.deliver(collector)


def _with_ports_apart(row: Row) -> Row:
    (source, source_port), (target, target_port) = (cell.split(":") for cell in row.cells[:2])
    return Row(row.line, (source, target, *row.cells[2:4], source_port, target_port))


def _metric(table: Table, row: Row, column: int, least: int) -> int:
    value = table.number(row, column)
    if not least <= value <= MAX_METRIC or value != int(value):
        raise InputError(
            f"line {row.line}: the metric {row.cells[column]} is not a whole number "
            f"from {least} to {MAX_METRIC}"
        )
    if re.fullmatch(r"[1-9][0-9]{0,2}\.000", row.cells[column]):
        raise InputError(
            f"line {row.line}: {row.cells[column]} could be {int(value)} or {int(value) * 1000}; "
            "write it without the point"
        )
    return int(value)


FORMAT = Format("CSV and edge lists (a,b,metric)", _recognise, _read)
