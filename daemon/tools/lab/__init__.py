"""Real routers in network namespaces, for the demo, `sidestep lab`, tests and benchmarks.

    with Lab(ring(6, "ospf")) as lab:
        lab.wait_ready()
        with Meter(lab, Flow("r1", "r2")) as meter:
            lab.cut("r1", "r2")
            lab.wait_ready()
        print(meter.results[0].loss_ms)

`spec` describes a network, `topologies` makes one from a database, and `configs` renders it.
`lifecycle` builds it out of `node`, `wiring` and `software`, `breakable` adds the faults, and
`engine` the waiting. `meter` sends traffic, and `measure` runs the `cases` under it.
"""

from sidestep.daemon.tools.lab.engine import Lab, Unsettled
from sidestep.daemon.tools.lab.flows import Flow, Result, every_pair, pair_rate
from sidestep.daemon.tools.lab.meter import Meter
from sidestep.daemon.tools.lab.spec import (
    Container,
    Host,
    Link,
    Network,
    Port,
    Router,
    Sidestep,
    Software,
)
from sidestep.daemon.tools.lab.topologies import from_database, from_links, ring

__all__ = [
    "Container",
    "Flow",
    "Host",
    "Lab",
    "Link",
    "Meter",
    "Network",
    "Port",
    "Result",
    "Router",
    "Sidestep",
    "Software",
    "Unsettled",
    "every_pair",
    "from_database",
    "from_links",
    "pair_rate",
    "ring",
]
