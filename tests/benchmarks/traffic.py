"""Traffic between all pairs that times an outage finely, and leaves the routers their CPU time.

A few *timing* flows, which cross the place of the change, send at every tick. The other flows that
the change moves share four packets a tick, and all the rest share one. A slow flow's lost packet
counts for all the time until its next, unless a timing flow was losing packets at that moment: then
it fell into the same outage, whose length is known.
"""

import math
import tempfile
from ipaddress import ip_network
from typing import NamedTuple

import click

from sidestep.daemon.tools.lab import Flow, Result
from tests.lab.timeline import printed, timeline
from tests.lab.twins import lost_ticks

_NEAR_TICKS = 1
"""The flows of one tick leave in turn, so an outage can begin or end among them."""
_SHOWN_FLOWS, _SHOWN_LINES = 6, 80


def graded(flows, timing, moved):
    """The flows, each with its share of the ticks, the timing ones first."""
    moved = [flow for flow in flows if flow in moved and flow not in timing]
    rest = [flow for flow in flows if flow not in moved and flow not in timing]
    return [
        *timing,
        *(flow._replace(every=max(5, math.ceil(len(moved) / 4))) for flow in moved),
        *(flow._replace(every=max(20, len(rest))) for flow in rest),
    ]


def ticks_lost(flows, lost):
    """How long each flow was out, from the ticks at which its packets were lost."""
    timed = [ticks for flow, ticks in zip(flows, lost, strict=True) if flow.every == 1]
    longest = max(map(len, timed), default=0)
    near = range(-_NEAR_TICKS, _NEAR_TICKS + 1)
    known = {tick + offset for ticks in timed for tick in ticks for offset in near}
    for flow, ticks in zip(flows, lost, strict=True):
        shared = len(known.intersection(ticks))
        yield min(shared * flow.every, longest) + (len(ticks) - shared) * flow.every


class Loss(NamedTuple):
    milliseconds: float
    flow: Flow
    result: Result


def losses(meter, flows, rate, began):
    """Of each flow, the worst first."""
    milliseconds = (1000 * ticks / rate for ticks in ticks_lost(flows, lost_ticks(meter, began)))
    every = map(Loss, milliseconds, flows, meter.results)
    return sorted(every, key=lambda loss: -loss.milliseconds)


def explain(lab, found, began):
    """Print the worst flows, and what the routers did up to the worst one's longest outage."""
    for milliseconds, flow, result in found[:_SHOWN_FLOWS]:
        click.echo(
            f"  {flow.source} to {flow.prefix or flow.target}: {milliseconds:g} ms; "
            f"one packet in {flow.every} ticks; {result.looped} looped; hops {result.hops[:8]}; "
            f"outages (at ms, packets) {result.outages[:8]}",
            err=True,
        )
    lines = timeline(lab, began)
    with tempfile.NamedTemporaryFile("w", prefix="timeline-", suffix=".txt", delete=False) as file:
        file.write(printed(lines) + "\n")
    milliseconds, flow, result = found[0]
    start, _ = max(result.outages, key=lambda outage: outage[1], default=(math.inf, 0))
    port = lab.network.attachments[flow.target][0][1]
    prefix = flow.prefix or ip_network(port.ipv4 if flow.family == 4 else port.ipv6, strict=False)
    shown = [
        (moment, name, text)
        for moment, name, text in lines
        if moment <= start + min(milliseconds, 100) + 10
        and (not text.startswith("[ROUTE]") or f"{prefix} " in text)
    ]
    click.echo(printed(shown[-_SHOWN_LINES:]), err=True)
    click.echo(f"  The whole timeline, with other prefixes' routes, is in {file.name}", err=True)
