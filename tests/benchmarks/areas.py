"""The area planner's speed and quality, by CPU time on one thread.

    python -m tests.benchmarks.areas [speed] [optima] [search] [large] [lab]

speed    the literal model beside the exact method: 10 routers, and polska (2 minutes)
optima   the literal model on the recorded optima
search   the search alone against proved optima, and what the proofs took
large    the default method on networks that it cannot prove
lab      the predicted cost against the kernels' routes, for a network with LANs and ties (root)
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from concurrent.futures import ProcessPoolExecutor

from sidestep.core.areas.addressing import Addressing
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exact import prove
from sidestep.core.areas.forwarding import real_cost
from sidestep.core.areas.literal import solve_literally
from sidestep.core.areas.problem import Limits, Problem
from sidestep.core.areas.solve import plan_areas
from sidestep.core.areas.topology import Topology
from sidestep.daemon import formats
from tests.core.areas.naive import Naive
from tests.core.areas.problems import OPTIMA, awkward, recorded, ring_with_chords, sndlib
from tests.support import SHARED


def timed(method, problem, seconds, **options):
    began = time.process_time()
    effort = Effort(problem, lambda: (time.process_time() - began) / seconds)
    method(effort, **options)
    return effort, time.process_time() - began


def outcome(effort, seconds):
    proof = "proved" if effort.proved else f"not proved, bound {effort.bound:,.0f}"
    return f"{effort.cost:,.0f} ({proof}) in {seconds:.3f} s"


def compare(name):
    problem = sndlib(name, 3, 5, 4) if name == "polska" else ring_with_chords(10, 0, 3, 4, 4)
    fast = timed(prove, problem, 120)
    slow = timed(lambda effort: solve_literally(effort, seconds=130), problem, 120)
    ratio = f"{'' if slow[0].proved else 'over '}{slow[1] / fast[1]:,.0f} times"
    return f"{name}: exact {outcome(*fast)}; literal {outcome(*slow)}; {ratio}"


def speed():
    with ProcessPoolExecutor(2) as pool:
        print(*pool.map(compare, ["10 routers", "polska"]), sep="\n")


def optima():
    for case in OPTIMA:
        result = timed(solve_literally, recorded(case), 3600)
        print(f"recorded {case['optimum']}: literal {outcome(*result)}")


def search():
    named = [(f"recorded {case['optimum']}", recorded(case)) for case in OPTIMA[:3]]
    named.append(("10 routers", ring_with_chords(10, 0, 3, 4, 4)))
    for name, *limits in [
        ("polska", 3, 5, 4),
        ("polska", 3, 3, 5),
        ("polska", 3, 6, 8, True),
        ("nobel-us", 3, 5, 6),
        ("atlanta", 3, 8, 8, True),
        ("nobel-germany", 3, 6, 6),
        ("geant", 4, 8, 6),
        ("janos-us", 4, 8, 6),
        ("nobel-eu", 5, 10, 7),
    ]:
        named.append((f"{name} {limits}", sndlib(name, *limits)))
    generated = [("", awkward(seed, 12, survivable=seed % 3 == 0)) for seed in range(80)]
    excesses = []
    for name, problem in named + generated:
        exact, seconds = timed(plan_areas, problem, 120, search=False)
        if exact.proved and exact.design:

            def search_until(effort, optimum=exact.cost):
                effort.bound = optimum
                plan_areas(effort, exact=False)

            found, searched = timed(search_until, problem, 5)
            excesses.append(found.cost / exact.cost - 1)
            if name or not found.proved:
                result = f"{excesses[-1]:.2%} above in {searched:.2f} s"
                print(f"{name}, {problem.size} routers: proved in {seconds:.2f} s; search {result}")
    hits = sum(excess < 1e-9 for excess in excesses)
    print(f"{len(excesses)} optima: the search found {hits}; at most {max(excesses):.2%} above")


def large():
    sprint = Topology.of(formats.load([SHARED / "rocketfuel/1239.weights.intra"]))
    for name, problem in [
        ("germany50", sndlib("germany50", 8, 15, 10)),
        ("germany50", sndlib("germany50", 8, 20, 20, True)),
        ("Sprint", Problem(sprint, Limits(30, 60, 30))),
    ]:
        effort, seconds = timed(plan_areas, problem, 25)
        Naive(problem.with_limits(problem.limits._replace(survivable=False))).check(effort.design)
        model, real = (
            c / problem.flat_cost - 1 for c in (effort.cost, real_cost(problem, effort.design))
        )
        print(
            f"{name} {tuple(problem.limits)}: {len(effort.design.areas)} areas in {seconds:.0f} s, "
            f"{model:.1%} above flat, under IS-IS {real:.1%}, gap {effort.gap:.1%}"
        )


def lab():
    from sidestep.daemon.tools.areas.deploy import network_of
    from sidestep.daemon.tools.lab import Lab, Software
    from tests.lab.test_areas import kernel_cost

    topology = awkward(8, 12, survivable=True).topology
    problem = Problem(topology, Limits(4, 4, 6))
    design = timed(plan_areas, problem, 60)[0].design
    network = network_of(topology, design.gateways, Addressing(topology, design.areas), True)
    for software in Software.FRR, Software.FRR10:
        with Lab(network.with_routers(software=software, sidestep=None)) as running:
            running.wait_converged(30)
            running.wait_converged(30)  # Once more, for the last equal-cost hops.
            print(
                f"{software}: model {design.cost:.2f}, predicted {real_cost(problem, design):.2f}, "
                f"kernels {kernel_cost(running):.2f}, over IPv6 {kernel_cost(running, 6):.2f}"
            )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in (speed, optima, search, large, lab)}
    for chosen in sys.argv[1:] or ["speed", "search", "large"]:
        parts[chosen]()
