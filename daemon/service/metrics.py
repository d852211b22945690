"""Prometheus metrics. The exporter's thread reads a copy of the status, taken once a second."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sidestep.core.config import MetricsConfig
from sidestep.core.detector.messages import Cause
from sidestep.core.errors import SetupError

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


class Exporter(Collector):
    def __init__(self, config: MetricsConfig, status: Mapping[str, Any]) -> None:
        self.status = status
        self.failures: Mapping[str, int] = {}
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

    def collect(self) -> Iterator[Metric]:
        status = self.status
        ready = status["state"] == "ready"
        yield GaugeMetricFamily("sidestep_ready", "Whether the kernel holds the plan.", ready)
        for name, text in _GAUGES.items():
            value = len(status[name]) if isinstance(status[name], list) else status[name]
            yield GaugeMetricFamily(f"sidestep_{name}", text, value)
        for name, text in _RECURSIVE.items():
            yield GaugeMetricFamily(f"sidestep_recursive_{name}", text, status["recursive"][name])
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"sidestep_{name}", text, status[name])
        failures = CounterMetricFamily("sidestep_failures", "Failures detected.", labels=["cause"])
        for cause in Cause:
            failures.add_metric([cause], self.failures.get(cause, 0))
        yield failures
        text = "Packets that the forwarder has handled."
        backtracked = CounterMetricFamily("sidestep_backtracked_packets", text, labels=["fate"])
        for fate, count in status["backtracking"]["packets"].items():
            backtracked.add_metric([fate], count)
        yield backtracked
