"""Each link's load as the page colors it: that of its busier direction."""

from __future__ import annotations

from sidestep.core.load import Load, Loads, busiest
from sidestep.core.simulator import Failure
from sidestep.daemon.tools.report.drawing import Drawing


def loads_to_json(drawing: Drawing, loads: Loads) -> dict[str, object]:
    """For each state. Edges of other areas than the one that was worked on have no entry."""
    network, states = drawing.network, dict[str, object]()
    numbers = {failure: number for number, failure in enumerate(network.failures)}
    for state, own in loads.items():
        wires: dict[Failure, list[Load]] = {}
        for load in own:
            wires.setdefault(load.channel.wire, []).append(load)
        states[state] = [
            {
                **drawing.place(load.channel.wire),
                "ends": [network.index[end] for end in load.channel[:2]],
                "amount": load.amount,
                "utilization": load.utilization,
                "fail": [numbers[failure] for failure in load.failures],
            }
            for load in map(busiest, wires.values())
        ]
    return states
