"""The repair methods side by side, and multipath against ECMP."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from time import process_time
from typing import NamedTuple

from sidestep.core.load import Demands, State, Traffic, busiest
from sidestep.core.load.scenario import with_capacities
from sidestep.core.model import Database
from sidestep.core.multipath import Multipath
from sidestep.core.plan import CONFIGURABLE_METHODS, Method
from sidestep.core.planner import Planner
from sidestep.core.simulator import Simulator
from sidestep.core.simulator.stages import Mapper, Stages

_TIMED_ROUTERS = 20


class Case(NamedTuple):
    name: str
    simulator: Simulator
    demands: Demands

    def sized(self) -> Case:
        """Where no link has a capacity, all get one that the busiest just fills at rest."""
        (area,) = self.simulator.database.areas
        if any(link.capacity for link in area.links):
            return self
        most = busiest(Traffic(self.simulator, self.demands).normal).amount
        database = Database((with_capacities(area, {}, most or 1),))
        return self._replace(simulator=Simulator(database, self.simulator.options))


class MethodResult(NamedTuple):
    network: str
    method: str
    link_coverage: float | None
    router_coverage: float | None
    looped: int
    mean_stretch: float | None
    max_stretch: float | None
    utilization: float | None
    """The worst under a repair."""
    milliseconds: float
    """Of CPU time, for one router's whole plan."""


class MultipathResult(NamedTuple):
    network: str
    method: str
    normal: float | None
    repair: float | None
    converged: float | None


def compare_methods(case: Case, mapper: Mapper) -> Iterator[MethodResult]:
    """Each method alone, behind the equal-cost next hops and parallel links that all have."""
    database = case.simulator.database
    for method in CONFIGURABLE_METHODS:
        simulator = Simulator(database, replace(case.simulator.options, methods=(method,)))
        score = simulator.verify(mapper=mapper).score
        loads = Traffic(simulator, case.demands).under_each_failure(Stages(mapper=mapper))
        stretched = bool(score.stretch.percents)
        yield MethodResult(
            case.name,
            method,
            score.links.coverage if score.links.repairable else None,
            score.routers.coverage if score.routers.repairable else None,
            score.total.looped,
            score.stretch.mean if stretched else None,
            score.stretch.quantile(1) if stretched else None,
            busiest(loads[State.REPAIR]).utilization,
            _planning_time(simulator),
        )


def _planning_time(simulator: Simulator) -> float:
    """Each router starts from nothing, as a real one does."""
    routers = list(simulator.database.routers())
    sample = routers[:: len(routers) // _TIMED_ROUTERS + 1]
    start = process_time()
    for router in sample:
        Planner(simulator.options).plan(simulator.database, router)
    return 1000 * (process_time() - start) / len(sample)


def compare_multipath(case: Case, max_stretch: float, mapper: Mapper) -> Iterator[MultipathResult]:
    for method in Method.ECMP, Method.DT, Method.MDT:
        multipath = None if method is Method.ECMP else Multipath(method, max_stretch)
        traffic = Traffic(case.simulator, case.demands, multipath)
        loads = traffic.under_each_failure(Stages(mapper=mapper))
        yield MultipathResult(case.name, method, *(busiest(loads[s]).utilization for s in State))
