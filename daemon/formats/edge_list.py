"""One link a line, `a,b,metric[,reverse_metric]`: CSV, and edge lists with or without weights.

A row whose second cell is an IP prefix says that the router advertises it.
"""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_METRIC
from sidestep.daemon.formats.table import (
    SOURCE,
    TARGET,
    Column,
    Row,
    Table,
    find_delimiter,
    read_table,
)
from sidestep.daemon.formats.topology import METRIC_KEYS, TopologyBuilder
from sidestep.daemon.formats.values import canonical_prefix

_COLUMNS = (
    SOURCE,
    TARGET,
    Column("metric", "igpmetric cost weight forwardmetric metricab linkcost"),
    Column(
        "reverse_metric",
        "reverse rev back reversecost reverseweight revmetric revcost backmetric backcost "
        "metricreverse metricrev metricback metricba costreverse costback costba returnmetric",
    ),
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
    table = read_table(_text(document), _COLUMNS)
    if table.ignored:
        collector.note(f"left out the columns {', '.join(table.ignored[:10])}")
    weighted = any(row.cells[2] or row.cells[3] for row in table.rows)
    names = [name for row in table.rows for name in row.cells[:2]]
    if names and not weighted and len(set(names)) == len(names):
        raise InputError(f"line {table.rows[0].line}: expected a link, such as r1,r2,10")
    topology = TopologyBuilder()
    for row in table.rows:
        source, target, first, second = row.cells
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
                topology.link(source, target, metric, reverse)
        except InputError as error:
            raise InputError(f"line {row.line}: {error}") from None
    topology.deliver(collector)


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


FORMAT = Format("CSV and edge lists (a,b,metric)", _recognise, _read, rank=90)
