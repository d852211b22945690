import json

import pytest

from sidestep.core.errors import InputError
from sidestep.daemon.cli.lab.common import network_of
from sidestep.daemon.tools.lab import (
    Flow,
    Lab,
    Result,
    every_pair,
    from_links,
    pair_rate,
    results,
    ring,
)
from sidestep.daemon.tools.lab.cases import Case, link_without_alternate
from sidestep.daemon.tools.lab.flows import Arrival, summarize
from sidestep.daemon.tools.lab.measure import (
    ALONE,
    SIDESTEP,
    Comparison,
    Crossing,
    Figures,
    Outcome,
    WorstPair,
)
from tests.support import sidestep


def arrivals(numbers, hops=0, delay=0.0):
    return [Arrival(number, number / 2000 + delay, hops) for number in numbers]


def test_loss_counts_missing_packets_but_not_the_warm_up():
    result = summarize(arrivals(range(5, 100)) + arrivals(range(104, 200), 4), 200, 0.049, 4)
    assert result == Result(195, 4, 2.0, 2.5, 0, hops=(0, 4), recovered=True, outages=((0.5, 4),))


def test_a_sender_that_stalls_over_the_cut_shows_in_the_gap():
    result = summarize(arrivals(range(100)) + arrivals(range(100, 200), delay=0.01), 200, 0.049, 4)
    assert (result.loss_ms, result.gap_ms) == (0, 10.5)


def test_traffic_that_never_returns_is_lost_to_the_end():
    result = summarize(arrivals(range(100)), 300, 0.049, 4)
    assert (result.loss_ms, result.gap_ms, result.recovered) == (100, 100, False)


def test_more_hops_than_a_simple_path_has_are_a_loop():
    assert summarize(arrivals(range(5)) + arrivals([5, 6], 6), 7, 0, 4).looped == 2


def test_the_demo_picks_a_link_with_no_loop_free_alternate():
    network = from_links([("a", "b"), ("b", "c"), ("c", "a"), *zip("cdef", "defc", strict=True)])
    link, _, lacks_alternate = link_without_alternate(network)
    assert lacks_alternate
    assert set(link.nodes) <= set("cdef")
    assert link_without_alternate(network_of(["abilene"], None, None))[2]
    assert not link_without_alternate(ring(3))[2]
    with pytest.raises(InputError, match="a way around"):
        link_without_alternate(from_links([("a", "b"), ("b", "c")]))


def crossed(link, repair, loss, loops=0, worst_pair=None):
    crossing = Crossing(Flow(*link.nodes), repair, Figures(loss, loss, loss, loops, 1))
    return Outcome([crossing], worst_pair)


def compared(link, runs):
    case = Case([(link, link.ports[0])], crossings=[Flow(*link.nodes)])
    return Comparison(case, {ALONE: crossed(link, None, 125)} | runs)


def test_only_a_quick_loop_free_repair_counts_as_protected(tmp_path):
    *links, last = ring(5).links
    repairs = ("mrt", 0.5), (None, 0.5), ("mrt", 125), ("mdt", 0.5, 1)
    found = [
        compared(link, {SIDESTEP: crossed(link, *repair)})
        for link, repair in zip(links, repairs, strict=True)
    ]
    idle = Case([(last, last.ports[0])], skipped="idle")
    found.append(Comparison(idle, {SIDESTEP: Outcome(), ALONE: Outcome()}))
    verdicts = [row[-1] for each in found for row in results.link_rows(each)]
    assert verdicts == ["protected", "unprotected", "unprotected", "looped", "idle"]
    summary = results.links_json(found)
    assert (summary["measured"], summary["protected"]) == (4, 1)
    results.plot(found, tmp_path / "loss.svg")
    assert "r1 - r2" in (tmp_path / "loss.svg").read_text()


def test_each_method_is_totaled_beside_the_igp_alone():
    a, b, c = ring(3).links
    found = [
        compared(a, {"lfa": crossed(a, "lfa", 1), "mrt": crossed(a, "mrt", 1)}),
        compared(b, {"lfa": crossed(b, None, 130), "mrt": crossed(b, "mrt", 3)}),
        compared(c, {"lfa": crossed(c, "lfa", 40, loops=1), "mrt": crossed(c, "mrt", 2)}),
    ]
    assert list(results.totals(found)) == [
        (ALONE, 3, 0, 0, 0, 125, 125, None, 0),
        ("lfa", 3, 2, 1, 1, 40, 130, None, 0),
        ("mrt", 3, 3, 3, 0, 2, 3, None, 0),
    ]
    assert [results.links_json(found, run)["protected"] for run in ("lfa", "mrt")] == [1, 3]


def test_a_link_whose_worst_pair_does_worse_than_under_the_igp_is_not_protected():
    link, result = ring(5).links[0], Result(100, 0, 0, 0, 0, (0,), True)
    flows = [Flow("a", "b"), Flow("b", "a")]
    alone = crossed(link, None, 0, worst_pair=WorstPair(flows[0], 20))
    for loss, verdict, cell in ((120, "protected", "no worse"), (125, "worse", "worse")):
        worst = WorstPair.of(flows, [result, result._replace(loss_ms=loss)])
        found = compared(link, {ALONE: alone, SIDESTEP: crossed(link, "mrt", 0, 0, worst)})
        (described,) = results.links_json([found])["links"]
        assert described["result"] == verdict
        assert described["worst_pair"]["with"] == {
            "from": "b",
            "to": "a",
            "family": 4,
            "loss_ms": loss,
        }
        assert list(results.link_rows(found))[-1][-1] == cell
        assert [each.worse for each in results.totals([found])] == [0, verdict == "worse"]


@pytest.mark.parametrize("host", ["", "h-"])
def test_an_event_compares_the_worst_pairs_that_still_have_a_path(host):
    lab = Lab(ring(6).with_hosts() if host else ring(6))
    case = Case.named(lab, [("r1", "r2"), ("r2", "r1")], ["r4", "r4"])
    assert case.describe(lab) == ["r1 eth1, to r2", "r4"]
    case = case.with_pairs(lab.network, every_pair(lab.network))
    assert {flow.source[-1] + flow.target[-1] for flow in case.pairs} == {
        *("23", "32", "15", "51", "16", "61", "56", "65")
    }
    worst = {SIDESTEP: WorstPair(case.pairs[1], 121), ALONE: WorstPair(case.pairs[0], 20)}
    found = Comparison(case, {run: Outcome((), pair) for run, pair in worst.items()})
    assert list(results.pair_rows(found)) == [
        ["IGP alone", f"{host}r1 > {host}r5", "20.0 ms"],
        ["sidestep", f"{host}r1 > {host}r6", "121.0 ms"],
    ]
    summary = results.event_json(found, 30)
    assert (summary["pairs"], summary["cut_off"], summary["result"]) == (8, 22, "worse")
    assert summary["packets_per_second"] == 500


def test_every_pair_is_of_hosts_where_there_are_any():
    flows = every_pair(ring(5).with_hosts())
    assert (len(set(flows)), pair_rate(flows), flows[0]) == (20, 200, Flow("h-r1", "h-r2"))
    assert Flow("r3", "r1", 6) in every_pair(ring(3).dual_stack())
    with pytest.raises(InputError, match="1,560 flows"):
        every_pair(ring(40))


def test_a_demo_that_cannot_run_says_why_and_shows_the_repairs(monkeypatch, capsys):
    from sidestep.daemon.cli.demo import command

    monkeypatch.setattr("os.geteuid", lambda: 1000)
    command.main(["--json"], standalone_mode=False)
    printed = capsys.readouterr()
    assert "needs root" in printed.err
    (router,) = json.loads(printed.out)["routers"]
    assert len(router["destinations"]) == 10
    assert all(destination["repairs"] for destination in router["destinations"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fail", "a", "b"], "no lab is running"),
        (["fail", "a", "b", "--one-way", "--stall"], "give one at a time"),
        (["fail", "a", "--loss", "30"], "name the NEIGHBOR"),
        (["fail", "a", "b", "--kill", "all"], "leave out the NEIGHBOR"),
        (["fail", "a", "b", "--queue", "5"], "--queue needs --rate"),
        (["fail", "a", "--stall", "--wait"], "cannot tell when"),
        (["measure", "--timers", "stock"], "--timers needs an INPUT"),
        (["down", "../x"], "cannot name a lab"),
        (["status", "-n", "x"], "no lab named x"),
        (["up", "ring", "--methods", "mrt,magic"], "'magic' is not a method"),
        (["measure", "ring", "--methods", "ecmp"], "always tried first"),
        (["measure", "ring", "--methods", "--csv", "no/table.csv"], "there is no folder no"),
        (
            ["measure", "ring", "--link", "r1", "r3"],
            "no link to 'r3'; it has eth1 (to r2), eth2 (to r6)",
        ),
        (["fail"], "name a ROUTER"),
        (["fail", "--fail-router", "a", "--kill", "all"], "--kill does not go with"),
        (["measure", "ring", "--fail-router", "r1", "--link", "r1", "r2"], "one link at a time"),
        (["measure", "ring", "--fail-router", "r9"], "no node named 'r9'"),
        (["measure", "ring", "--fail-router", "h-r1"], "h-r1 is not a router"),
        (["measure", "ring", "--fail-link", "r1", "h-r1"], "does not join two routers"),
        (["measure", "ring", *(f"--fail-router=r{n}" for n in (1, 3, 5))], "leave no pair a path"),
        (["measure", "ring", "--plot", "loss.txt"], "must end in .png"),
    ],
)
def test_bad_usage_gets_one_message(arguments, message, tmp_path, monkeypatch):
    monkeypatch.setenv("SIDESTEP_LAB_RUN", str(tmp_path))
    result = sidestep("lab", *arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
