"""Prometheus metrics, from what `show status` and `show neighbors` give."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sidestep.core.config import MetricsConfig
from sidestep.core.detector.liveness import Answering
from sidestep.core.errors import SetupError

Json = Mapping[str, Any]

_FRESH_SECONDS, _PATIENCE_SECONDS = 1.0, 5.0
_GAUGES = {
    "prefixes": "Prefixes that other routers advertise.",
    "protected": "Prefixes that have a repair for each primary next hop.",
    "island": "Routers in this router's MRT island.",
    "pinned": "Pins in place.",
    "problems": "Problems that `sidestep show status` lists.",
}
_RECURSIVE = {
    "routes": "BGP and static routes that resolve over the IGP.",
    "protected": "Those of them that have a repair.",
    "left_out": "Routes that are too many to follow.",
}
_COUNTERS = {
    "computations": "Plans computed.",
    "route_writes": "Routes written or deleted.",
    "route_errors": "Route writes that the kernel refused.",
    "transitions": "Changes that this router has held its routes through.",
    "transition_seconds": "Time spent in transitions.",
    "igp_seconds": "Time that the IGP spent answering.",
}
_BACKTRACKED = "Packets that the forwarder has handled."
_REPAIRED = "that repairs round it sent. Unless tunneled, with the interface's own traffic."
_BY_NEIGHBOR = {
    "up": (GaugeMetricFamily, "", "Whether the adjacency and its link work."),
    "pinned": (GaugeMetricFamily, "", "Whether its traffic is being repaired."),
    "probes": (GaugeMetricFamily, "state", "1 for the state that its probes are in."),
    "tunnels": (GaugeMetricFamily, "proof", "Tunnels that leave by it."),
    "last_failure_timestamp_seconds": (GaugeMetricFamily, "", "When it last failed, or 0."),
    "failures": (CounterMetricFamily, "cause", "Its failures."),
    "repaired_packets": (CounterMetricFamily, "way", f"Packets {_REPAIRED}"),
    "repaired_bytes": (CounterMetricFamily, "way", f"Bytes {_REPAIRED}"),
}


class Exporter(Collector):
    """Its threads have the daemon's loop take the figures, when asked and once a second at most."""

    def __init__(self, config: MetricsConfig, read: Callable[[], tuple[Json, Json]]) -> None:
        self._read, self._loop = read, asyncio.get_running_loop()
        self._metrics: list[Metric] = []
        self._stale_at = 0.0
        registry = CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = start_http_server(config.port, str(config.address), registry)
        except OSError as error:
            raise SetupError(
                f"cannot serve metrics on {config.address} port {config.port}: {error.strerror}"
            ) from None

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> list[Metric]:
        return asyncio.run_coroutine_threadsafe(self._take(), self._loop).result(_PATIENCE_SECONDS)

    async def _take(self) -> list[Metric]:
        if time.monotonic() >= self._stale_at:
            self._metrics = list(metrics_of(*self._read()))
            self._stale_at = time.monotonic() + _FRESH_SECONDS
        return self._metrics


def metrics_of(status: Json, neighbors: Json) -> Iterator[Metric]:
    ready = status["state"] == "ready"
    yield GaugeMetricFamily("sidestep_ready", "Whether the kernel holds the plan.", ready)
    for name, text in _GAUGES.items():
        value = len(status[name]) if isinstance(status[name], list) else status[name]
        yield GaugeMetricFamily(f"sidestep_{name}", text, value)
    for name, text in _RECURSIVE.items():
        yield GaugeMetricFamily(f"sidestep_recursive_{name}", text, status["recursive"][name])
    for name, text in _COUNTERS.items():
        yield CounterMetricFamily(f"sidestep_{name}", text, status[name])
    for name, label, text, counts in (
        ("failures", "cause", "Failures detected.", status["failures"]),
        ("backtracked_packets", "fate", _BACKTRACKED, status["backtracking"]["packets"]),
    ):
        family = CounterMetricFamily(f"sidestep_{name}", text, labels=[label])
        for value, count in counts.items():
            family.add_metric([value], count)
        yield family
    yield from _by_neighbor(neighbors)


def _by_neighbor(answer: Json) -> Iterator[Metric]:
    """A neighbor in several areas has one series."""
    rows = {}
    for adjacent, key in ((False, "down"), (True, "neighbors")):
        for row in answer[key]:
            probes = row["probes"]
            failing = row["pinned"] or probes in (Answering.SILENT, Answering.LOSSY)
            rows[row["interface"], answer["names"].get(row["node"], row["node"])] = row | {
                "up": adjacent and row["carrier"] and not failing,
                "probes": {state: state == probes for state in (*Answering, "off")},
                "last_failure_timestamp_seconds": row["last_failure"] or 0,
            }
    for name, (kind, label, text) in _BY_NEIGHBOR.items():
        labels = list(filter(None, ("interface", "neighbor", label)))
        family = kind(f"sidestep_neighbor_{name}", text, labels=labels)
        for place, row in rows.items():
            # An interface's name may be any bytes.
            texts = [each.encode(errors="replace").decode() for each in place]
            for value, count in row[name].items() if label else [("", row[name])]:
                family.add_metric([*texts, value], count)
        yield family
