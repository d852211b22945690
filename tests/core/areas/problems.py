"""Problems for tests and benchmarks: recorded ones, generated ones, and SNDlib's."""

import json
from itertools import combinations, count
from pathlib import Path
from random import Random

import numpy as np
import topohub

from sidestep.core.areas.problem import Limits, Problem
from sidestep.core.areas.topology import Topology, Wire
from sidestep.core.model import Database, Node

OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())
"""Solved with the literal model on HiGHS, by another program than this one."""


def problem_of(links, limits, demands=None):
    """From `(a, b, metric[, reverse])` and `(source, sink, amount)`."""
    topology = Topology.of(Database.from_links((str(a), str(b), *m) for a, b, *m in links))
    matrix = None
    if demands is not None:
        matrix = np.zeros((len(topology), len(topology)))
        for source, sink, amount in demands:
            matrix[topology.index[str(source)], topology.index[str(sink)]] += amount
    return Problem(topology, Limits(*limits), matrix)


def recorded(case):
    limits = case["min_size"], case["max_size"], case["max_gateways"]
    return problem_of(case["links"], limits, case["demands"])


def sndlib(name, *limits):
    """With the lengths in kilometers as metrics, and the library's demands."""
    network = topohub.get(f"sndlib/{name}")
    links = [(e["source"], e["target"], max(1, round(e["dist"]))) for e in network["edges"]]
    rows = network["graph"]["demands"].items()
    return problem_of(links, limits, [(a, b, d) for a, row in rows for b, d in row.items()])


def ring_with_chords(size, seed, *limits):
    """Like the recorded cases: metrics to 20, and demands to 9 between all pairs."""
    random = Random(seed)
    pairs = [(n, (n + 1) % size) for n in range(size)]
    chords = [(a, b) for a, b in combinations(range(size), 2) if 1 < b - a < size - 1]
    links = [(*pair, random.randint(1, 20)) for pair in pairs + random.sample(chords, size // 2)]
    demands = [(a, b, random.randint(1, 9)) for a in range(size) for b in range(size) if a != b]
    return problem_of(links, limits, demands)


def awkward(seed, size, survivable=False):
    """With bridges, parallel links, LANs, one-way metrics, ties, and sparse or odd demands."""
    random = Random(seed)
    highest = random.choice([1, 3, 20])

    def wire(*ends):
        metrics = [random.randint(1, highest) for _ in ends]
        if random.random() < 0.6:
            metrics = metrics[:1] * len(ends)
        return Wire(tuple(sorted(ends)), tuple(metrics), lan=len(ends) > 2)

    order = random.sample(range(size), size)
    wires = [wire(order[n], random.choice(order[:n])) for n in range(1, size)]
    for _ in range(random.randint(0, size * (1 + survivable))):
        wires.append(wire(*random.sample(order, 3 if size > 2 and random.random() < 0.12 else 2)))
    density, unit = random.choice([1, 1, 0.5, 0.15]), random.choice([1, 1, 0.37])
    demands = [unit * random.randint(1, 9) * (random.random() < density) for _ in range(size**2)]
    most = random.randint((size + 3) // 4, max(2, size * 2 // 3))
    least = random.randint(1, max(1, most - random.randint(0, 2)))
    fewest = -(-size // most)
    gateways = random.randint(fewest, size if survivable else max(fewest, size * 2 // 3 + 1))
    topology = Topology([Node(str(n), f"r{n}") for n in range(size)], wires)
    limits = Limits(least, most, gateways, survivable)
    return Problem(topology, limits, np.reshape(demands, (size, size)))


def calls(allowed):
    """A time budget that is counted in calls, and so is the same on any machine."""
    counter = count()
    return lambda: next(counter) / allowed
