import json

import pytest

from sidestep.core.errors import InputError
from sidestep.daemon.cli.lab.inputs import load_network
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
from sidestep.daemon.tools.lab.measure import Crossing, Subject, WorstPair, link_without_alternate
from sidestep.daemon.tools.lab.meter import Arrival, summarize
from sidestep.daemon.tools.lab.together import Event, Failures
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
    assert link_without_alternate(load_network(["abilene"], None))[2]
    assert not link_without_alternate(ring(3))[2]
    with pytest.raises(InputError, match="a way around"):
        link_without_alternate(from_links([("a", "b"), ("b", "c")]))


def test_only_a_quick_loop_free_repair_counts_as_protected(tmp_path):
    def subject(link, repair, loss, looped=0):
        result = Result(100, 0, loss, loss, looped, (0,), True)
        crossing = Crossing(Flow(*link.nodes), repair, [result._replace(loss_ms=125)], [result])
        return Subject(link, link.ports[0], [crossing])

    links = ring(5).links
    subjects = [
        subject(links[0], "mrt", 0.5),
        subject(links[1], None, 0.5),
        subject(links[2], "mrt", 125),
        subject(links[3], "mdt", 0.5, looped=1),
        Subject(links[4], links[4].ports[0], [], "idle"),
    ]
    verdicts = [row[-1] for row in results.rows(subjects)]
    assert verdicts == ["protected", "unprotected", "unprotected", "looped", "idle"]
    summary = results.to_json(subjects)
    assert (summary["measured"], summary["protected"]) == (4, 1)
    results.plot(subjects, tmp_path / "loss.svg")
    assert "r1 - r2" in (tmp_path / "loss.svg").read_text()


def test_a_link_whose_worst_pair_does_worse_than_under_the_igp_is_not_protected():
    link, result = ring(5).links[0], Result(100, 0, 0, 0, 0, (0,), True)
    subject = Subject(link, link.ports[0], [Crossing(Flow("r1", "r2"), "mrt", [result], [result])])
    flows = [Flow("a", "b"), Flow("b", "a")]
    subject.worst_alone = [WorstPair.of(flows, [result._replace(loss_ms=20), result])]
    for loss, verdict, cell in ((120, "protected", "no worse"), (125, "worse", "worse")):
        subject.worst_repaired = [WorstPair.of(flows, [result, result._replace(loss_ms=loss)])]
        (described,) = results.to_json([subject])["links"]
        assert described["result"] == verdict
        assert described["worst_pair"]["with"] == {
            "from": "b",
            "to": "a",
            "family": 4,
            "loss_ms": loss,
        }
        assert list(results.rows([subject]))[-1][-1] == cell


@pytest.mark.parametrize("host", ["", "h-"])
def test_an_event_compares_the_worst_pairs_that_still_have_a_path(host):
    lab = Lab(ring(6).with_hosts() if host else ring(6))
    failures = Failures.named(lab, [("r1", "r2"), ("r2", "r1")], ["r4", "r4"])
    assert failures.describe(lab) == ["r1 eth1, to r2", "r4"]
    event = Event.of(lab.network, failures, every_pair(lab.network))
    assert {flow.source[-1] + flow.target[-1] for flow in event.pairs} == {
        *("23", "32", "15", "51", "16", "61", "56", "65")
    }
    event.add(WorstPair(event.pairs[0], 20), sidestep=False)
    event.add(WorstPair(event.pairs[1], 121), sidestep=True)
    assert list(results.event_rows(event)) == [
        ["IGP alone", f"{host}r1 > {host}r5", "20.0 ms"],
        ["sidestep", f"{host}r1 > {host}r6", "121.0 ms"],
    ]
    assert "8 of 30, measured in steps of 2.0 ms" in results.event_summary(event)
    summary = results.event_json(event)
    assert (summary["pairs"], summary["cut_off"], summary["result"]) == (8, 22, "worse")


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
        (["up", "ring", "--methods", "mrt,magic"], "'magic' is none of"),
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
        (["measure", "ring", "--plot", "loss.txt"], "ends in .png"),
    ],
)
def test_bad_usage_gets_one_message(arguments, message, tmp_path, monkeypatch):
    monkeypatch.setenv("SIDESTEP_LAB_RUN", str(tmp_path))
    result = sidestep("lab", *arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
