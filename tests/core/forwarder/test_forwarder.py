import random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.fib.routes import Tunnel
from sidestep.core.forwarder import forwarder as module
from sidestep.core.forwarder.budget import Budget
from sidestep.core.forwarder.forwarder import HOPELESS_SECONDS, OVERLOAD_SECONDS
from sidestep.core.forwarder.header import Header, parse
from sidestep.core.forwarder.messages import Avoid, Fate
from sidestep.core.plan import Method
from sidestep.core.simulator.backtrack import RankedTables, backtrack
from sidestep.daemon.detector import packets
from tests.core.forwarder.mesh import Mesh, blue, packet_to
from tests.fuzz.targets import check_datagram

RING = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]
routers = st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=40, unique=True)


@given(routers, st.integers(1, 40), st.binary(max_size=40))
def test_a_header_is_read_as_it_was_written(numbers, depth, packet):
    header = Header(tuple(numbers[:depth]), tuple(numbers[depth:]))
    assert parse(header.pack() + packet) == (header, packet)


def test_the_header_is_as_documented():
    assert Header((0xC6120001, 2), (3,)).pack().hex() == "010000030002c61200010000000200000003"


@given(routers, st.integers(0, 200), st.binary(max_size=8), st.booleans())
def test_a_damaged_datagram_is_counted_or_passed_on_whole(numbers, at, damage, cut_short):
    datagram = Header(tuple(numbers)).pack() + packet_to(3)
    check_datagram(datagram[:at] + damage + datagram[at + len(damage) :] * (not cut_short))


@pytest.mark.parametrize(
    "text", ["", "02000001000100000001", "010000000000", "01000001000200000001", "010000020001"]
)
def test_a_wrong_version_or_count_is_refused(text):
    with pytest.raises(InputError):
        parse(bytes.fromhex(text))


@given(st.integers(0, 10**6))
def test_forwarders_take_the_way_that_trace_prints_and_arrive_if_any_path_works(seed):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(chance.randint(5, 12), 4, 0.5, seed=seed)
    mesh = Mesh(links := [(a + 1, b + 1) for a, b in graph.edges])
    mesh.cut(*(cut := chance.sample(links, chance.randint(0, len(links) // 2))))
    source, target = (str(node + 1) for node in chance.sample(list(graph), 2))
    tables = RankedTables(mesh.area, target, Method.MAXFLOW)
    ids, index = tables.graph.ids, tables.graph.index
    moves, _ = backtrack(
        index[source], index[target], tables.complete, lambda a, b: mesh.works(ids[a], ids[b])
    )
    way, delivered = mesh.send(source, packet_to(target))
    connected = nx.has_path(
        nx.Graph(set(links) - set(cut) | {(n, n) for n in map(int, ids)}), int(source), int(target)
    )
    assert delivered == (packet_to(target) if connected else None)
    assert len(way) < 2 * len(ids)
    if connected:
        assert way[1:] == [ids[move.to] for move in moves]


def test_a_silent_neighbor_and_one_without_a_forwarder_are_passed_over():
    mesh = Mesh(RING)
    mesh.forwarders["1"].avoid(Avoid(((2, "2"),)))
    assert mesh.send("1", packet_to(3))[0] == list("1543")
    mesh = Mesh(RING, absent="2")
    assert mesh.send("1", packet_to(3))[0] == list("1543")
    assert [each.key for each in mesh.forwarders["1"].unheard()] == [(2, "2")]


def test_a_neighbor_is_forgotten_when_its_hellos_stop():
    mesh = Mesh(RING)
    del mesh.forwarders["2"]
    mesh.greet(3)
    mesh.forwarders["1"].expire(4)
    assert mesh.send("1", packet_to(3))[0] == list("1543")


def test_what_nothing_can_deliver_is_dropped_and_not_searched_for_again_at_once():
    mesh = Mesh(RING)
    mesh.cut((2, 3), (3, 4))
    assert len(mesh.send("1", packet_to(3))[0]) == 7
    assert mesh.send("1", packet_to(3), HOPELESS_SECONDS / 2) == (["1"], None)
    assert len(mesh.send("1", packet_to(3), HOPELESS_SECONDS)[0]) == 7
    assert mesh.forwarders["1"].packets[Fate.NO_PATH] == 3


def test_the_hop_limit_ends_a_search(monkeypatch):
    monkeypatch.setattr(module, "MOST_ROUTERS", 2)
    mesh = Mesh(RING)
    mesh.cut((1, 2))
    assert mesh.send("1", packet_to(2)) == (list("154"), None)
    assert mesh.forwarders["4"].packets == {Fate.HOP_LIMIT: 1}


def test_only_a_packet_for_one_of_its_own_colors_goes_into_the_kernel():
    forwarder, header = Mesh(RING).forwarders["1"], Header((7,)).pack()
    assert forwarder.from_link(2, header + packet_to(1), 0) == (None, packet_to(1))
    assert forwarder.from_link(2, header + packet_to(99), 0) is None
    assert forwarder.packets == {Fate.DELIVERED: 1, Fate.NO_PATH: 1}


def test_after_an_overload_test_packets_are_dropped_so_that_the_repair_gives_way():
    mesh, tag = Mesh(RING), b"sidestep" + bytes(16)
    proof = packets.tunneled(
        packets.proof(blue(1), blue(1), tag, 64), Tunnel(blue(3), blue(1)), 1, 64
    )
    tests = packets.ping(blue(1), blue(3), tag), proof
    assert all(mesh.send("1", test)[1] for test in tests)
    assert not mesh.forwarders["1"].packets
    mesh.forwarders["2"].overloaded(10)
    assert not any(mesh.send("1", test, 10)[1] for test in tests)
    assert mesh.send("1", packet_to(3), 10)[1]
    assert all(mesh.send("1", test, 10 + OVERLOAD_SECONDS)[1] for test in tests)


def test_the_budget_grows_at_its_rate_up_to_a_tenth_of_a_second():
    budget = Budget(1000)
    budget.refill(5)
    assert budget.left == 100
    budget.left = -20
    budget.refill(5.05)
    assert budget.left == pytest.approx(30)
