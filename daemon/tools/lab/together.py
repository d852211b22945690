"""Several failures as one event, under traffic between all pairs that still have a path."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.tools.lab.convergence import Expectation
from sidestep.daemon.tools.lab.engine import Lab
from sidestep.daemon.tools.lab.measure import Comparison, WorstPair, both_ways, cable, trial
from sidestep.daemon.tools.lab.meter import Flow
from sidestep.daemon.tools.lab.spec import Link, Network, Port


class Failures(NamedTuple):
    ports: list[tuple[Link, Port]]
    routers: list[str]

    @classmethod
    def named(cls, lab: Lab, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> Failures:
        """What is named twice, as a link may be from each end, counts once."""
        cables: dict[object, tuple[Link, Port]] = {}
        for link, port in (lab.find_port(*ends) for ends in links):
            cables.setdefault(cable(lab.network, link, port), (link, port))
        return cls([*cables.values()], [*dict.fromkeys(lab.node(name).name for name in routers)])

    def fail(self, lab: Lab, silent: bool) -> None:
        links = [(port.node, port.interface) for _, port in self.ports]
        lab.fail_together(links, self.routers, silent=silent)

    def describe(self, lab: Lab) -> list[str]:
        return [*(lab.describe(port.node, port.interface) for _, port in self.ports), *self.routers]

    def survivors(self, network: Network, pairs: Sequence[Flow]) -> list[Flow]:
        """The pairs that still have a path. A host has one while its gateway does."""
        dead = [each for name in self.routers for each in network.attachments[name]]
        broken = {end for each in self.ports + dead for end in cable(network, *each)}
        after = Expectation(network, broken)

        def router_of(name: str) -> str | None:
            if name in network.by_name:
                return name
            link, own = network.attachments[name][0]
            gateway = next((port for port in link.ports if port.node in network.by_name), None)
            if not gateway or any(broken & cable(network, link, port) for port in (own, gateway)):
                return None
            return gateway.node

        def has_path(flow: Flow) -> bool:
            source, target = router_of(flow.source), router_of(flow.target)
            return bool(source and target and after.reaches(source, target))

        return list(filter(has_path, pairs))


@dataclass
class Event(Comparison):
    failures: Failures
    pairs: list[Flow]
    """Those that still have a path."""
    cut_off: int
    """How many others there are."""

    @classmethod
    def of(cls, network: Network, failures: Failures, pairs: Sequence[Flow]) -> Event:
        if not (left := failures.survivors(network, pairs)):
            raise InputError("these failures leave no pair a path, so there is nothing to measure")
        return cls(failures, left, len(pairs) - len(left))


def measure_event(
    lab: Lab, event: Event, cuts: int, silent: bool, progress: Callable[[str, int, int], None]
) -> None:
    """Fail it all with sidestep running, then stop it and do so again."""
    lab.wait_ready()
    fail = partial(event.failures.fail, lab, silent)
    for _, sidestep in both_ways(lab, ["The failures"] * cuts, progress):
        results = trial(lab, (), fail, sidestep=sidestep, pairs=event.pairs)
        event.add(WorstPair.of(event.pairs, results), sidestep)
