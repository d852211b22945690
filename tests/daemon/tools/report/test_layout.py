import itertools
import math

import pytest

from sidestep.daemon.tools.report.layout import lay_out


def test_a_ring_is_a_circle_and_always_the_same():
    edges = [(node, (node + 1) % 12) for node in range(12)]
    points = lay_out(12, edges)
    assert all(math.dist(points[a], points[b]) == pytest.approx(1, abs=0.1) for a, b in edges)
    assert math.dist(points[0], points[6]) == pytest.approx(1 / math.sin(math.pi / 12), rel=0.1)
    assert lay_out(12, edges) == points


@pytest.mark.parametrize("edges", [[], [(0, 1)], [(0, 1), (0, 1), (1, 2), (0, 2), (4, 5), (4, 6)]])
def test_unconnected_parts_lie_apart(edges):
    points = lay_out(8, edges)
    assert min(itertools.starmap(math.dist, itertools.combinations(points, 2))) > 0.5
