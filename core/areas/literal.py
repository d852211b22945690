"""The paper's integer program, constraints (1) to (14) as written, on HiGHS: the reference.

One thing is added. With sparse demands the paper lets an area or the backbone fall apart, which
IS-IS does not, so each pair of routers that has no demand either way gets one of amount 0.
"""

from __future__ import annotations

import math
from itertools import combinations, permutations
from typing import Any

from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exact import offer_one_area
from sidestep.core.areas.problem import Problem
from sidestep.core.areas.sets import members, set_of
from sidestep.core.errors import InputError, SetupError

MOST_VARIABLES = 500_000


class _Model:
    """The letters are the paper's, and every variable is binary.

    w joins two routers in an area, and x assigns a router to a gateway. A pair's traffic flows by f
    in the source's area, by g on the backbone and by h in the sink's area. t1 and t2 mark the
    routers at which it passes from one of those to the next.
    """

    def __init__(self, problem: Problem, solver: Any) -> None:
        self.problem, self.solver = problem, solver
        self.routers = routers = range(problem.size)
        self.arcs = [(i, j) for i in routers for j in members(problem.topology.neighbors[i])]
        demands = problem.demands
        pairs = [
            (u, v)
            for u, v in permutations(routers, 2)
            if demands[u, v] or (u < v and not demands[v, u])
        ]
        if (count := len(pairs) * (3 * len(self.arcs) + 2 * problem.size)) > MOST_VARIABLES:
            raise InputError(
                f"the literal model would have {count:,} variables; it is a reference for "
                "networks of about 10 routers, so choose another method"
            )
        self.w: dict[tuple[int, int], Any] = {}
        for u, v in combinations(routers, 2):
            self.w[u, v] = self.w[v, u] = solver.addBinary()
        self.x = {(u, v): solver.addBinary() for u in routers for v in routers}
        self._partition_and_locate()
        for u, v in pairs:
            self._route(u, v)

    def _partition_and_locate(self) -> None:
        w, x, routers, limits = self.w, self.x, self.routers, self.problem.limits
        require, total = self.solver.addConstr, self.solver.qsum
        for u, v, t in permutations(routers, 3):
            if v < t:
                require(w[u, v] + w[u, t] - w[v, t] <= 1)  # (1)
        for u in routers:
            mates = total(w[u, v] for v in routers if v != u)
            require(mates == [limits.min_size - 1, limits.max_size - 1])  # (2), (3): a range
            require(total(x[u, v] for v in routers) == 1)  # (4)
        for u, v in permutations(routers, 2):
            require(x[u, v] <= x[v, v])  # (5)
        require(total(x[u, u] for u in routers) <= limits.max_gateways)  # (6)
        for u, v in combinations(routers, 2):
            require(x[u, v] + x[v, u] <= w[u, v])  # (7)

    def _route(self, u: int, v: int) -> None:
        w, x, problem = self.w, self.x, self.problem
        require, total, variable = self.solver.addConstr, self.solver.qsum, self.solver.addBinary
        f, g, h = (
            {arc: variable(problem.demands[u, v] * problem.metrics[arc]) for arc in self.arcs}
            for _ in range(3)
        )
        for i in self.routers:
            t1, t2 = variable(), variable()
            near = members(problem.topology.neighbors[i])
            f_net, g_net, h_net = (total(y[i, j] - y[j, i] for j in near) for y in (f, g, h))
            together = w[u, v] if i == v else 0
            require(f_net + t1 + together == int(i == u))  # (8)
            require(g_net + t2 - t1 == 0)  # (9)
            require(h_net - t2 - together == -int(i == v))  # (10)
            require(t1 <= x[u, i])  # (11)
            require(t2 <= x[v, i])  # (12)
            require(total(g[i, j] for j in near) <= x[i, i])  # (13)
        for i, j in self.arcs:
            if i < j:
                require(f[i, j] + f[j, i] + h[i, j] + h[j, i] <= w[i, j])  # (14)


def solve_literally(effort: Effort, seconds: float = math.inf) -> float:
    """Offer HiGHS's best design and note its bound. Returns the program's own objective value.

    HiGHS asks `effort` only now and then whether to stop, so it also gets a limit in seconds.
    """
    try:
        import highspy
    except ImportError:
        raise SetupError("this model needs HiGHS: in the clone, pip install '.[areas]'") from None
    problem = effort.problem
    if problem.limits.survivable:
        raise InputError("the literal model cannot ask for survivable designs")
    effort.stage = "solving the literal model"
    solver = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "time_limit": seconds}
    for option, value in options.items():
        solver.setOptionValue(option, value)
    model = _Model(problem, solver)

    def poll(event: Any) -> None:
        if effort.spent() >= 1:
            event.interrupt()

    solver.cbMipInterrupt += poll
    solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        _offer(effort, model, [value > 0.5 for value in solver.getSolution().col_value])
    if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
        effort.bound_the_rest(math.inf)
    elif math.isfinite(info.mip_dual_bound):
        effort.bound_the_rest(info.mip_dual_bound * (1 - 1e-6))  # HiGHS's own tolerance
    return float(info.objective_function_value) if effort.design else math.inf


def _offer(effort: Effort, model: _Model, chosen: list[bool]) -> None:
    problem, routers = effort.problem, model.routers
    areas = {set_of(v for v in routers if v == u or chosen[model.w[u, v].index]) for u in routers}
    exits = [v for u in routers for v in routers if chosen[model.x[u, v].index]]
    if len(areas) == 1:
        # No flow crosses the backbone, so nothing keeps it connected. One gateway costs the same.
        offer_one_area(effort)
    else:
        effort.offer(problem.design(areas, set_of(exits), exits))
