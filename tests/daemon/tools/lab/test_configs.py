import re
import shutil
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Node, Protocol
from sidestep.core.model import Link as Advertised
from sidestep.daemon.tools.lab import (
    Container,
    Host,
    Link,
    Network,
    Port,
    Router,
    Sidestep,
    from_database,
    from_links,
    ring,
    store,
)
from sidestep.daemon.tools.lab.capacity import probe_interval_ms, with_probe_interval
from sidestep.daemon.tools.lab.configs import bird_config, frr_config, sidestep_config
from sidestep.daemon.tools.lab.node import SYSTEM_PATH
from sidestep.daemon.tools.lab.topologies import safe_names
from tests.support import many_prefixes

OSPFS = (Protocol.OSPFV2, Protocol.OSPFV3)


def everything(igp, protocols):
    links = [
        Link.shared("r1", "r2", "r3"),
        replace(Link.between("r1", "r4", 5, 7), area="0.0.0.1", unnumbered=True),
        replace(Link.between("r1", "r5"), area="0.0.0.2", level="level-1"),
        ("r1", "h"),
    ]
    areas = {"stub_areas": ("0.0.0.1",), "nssa_areas": ("0.0.0.2",)}
    network = from_links(
        links,
        igp,
        protocols=protocols,
        hosts=(Host("h"),),
        bfd=(10, 3),
        multi_topology=True,
        **areas,
    )
    bulk = many_prefixes(5) + many_prefixes(5, 6)
    externals = {"externals": ("192.0.2.0/24", "2001:db8::/32"), "kernel_externals": bulk}
    return network.with_routers("r1", level="level-1-2", overloaded=True, **externals)


def accepts(program, arguments, config, tmp_path):
    found = shutil.which(program, path=SYSTEM_PATH) or pytest.skip(f"{program} is not installed")
    (tmp_path / "config").write_text(config)
    result = subprocess.run(
        [found, *arguments, tmp_path / "config"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_frr_accepts_a_config_with_every_feature(tmp_path):
    config = frr_config(everything("isis", (Protocol.ISIS, *OSPFS)), "r1")
    accepts("vtysh", ["--dryrun", "-f"], config, tmp_path)


def test_bird_accepts_a_config_with_every_feature(tmp_path):
    accepts("bird", ["-p", "-c"], bird_config(everything("bird", OSPFS), "r1"), tmp_path)


def test_stock_configs_set_no_timer_and_are_accepted(tmp_path):
    frr = replace(everything("isis", (Protocol.ISIS, *OSPFS)), timers="stock", bfd=None)
    bird = replace(everything("bird", OSPFS), timers="stock", bfd=None)
    timer = re.compile("timers|interval|hello|dead|wait|retransmit|multiplier")
    assert timer.search(frr_config(replace(frr, timers="quick"), "r1"))
    assert not timer.search(frr_config(frr, "r1") + bird_config(bird, "r1"))
    accepts("vtysh", ["--dryrun", "-f"], frr_config(frr, "r1"), tmp_path)
    accepts("bird", ["-p", "-c"], bird_config(bird, "r1"), tmp_path)


def test_a_host_joins_an_area_that_its_router_is_in_already():
    network = everything("ospf", OSPFS)
    hosted = network.with_hosts()
    assert all(hosted.areas_of(name) == network.areas_of(name) for name in network.by_name)
    assert hosted.links[: len(network.links)] == network.links
    assert all(hosted.links_between(name, f"h-{name}") for name in network.by_name)


def test_probes_slow_down_only_in_a_lab_too_large_for_the_machine():
    assert probe_interval_ms(ring(20).with_hosts(), cores=2) == 10
    assert probe_interval_ms(ring(80), cores=2) == 40
    assert probe_interval_ms(ring(80), cores=8) == 10
    assert probe_interval_ms(ring(80).with_routers(sidestep=None), cores=1) == 10
    slowed = with_probe_interval(ring(3).with_routers(sidestep=Sidestep(methods=("mrt",))), 40)
    config = tomllib.loads(sidestep_config(slowed, "r1"))
    assert (config["detect"], config["repair"]) == ({"interval_ms": 40}, {"methods": ["mrt"]})


def test_each_ospf_area_gets_a_device_of_its_own():
    config = frr_config(everything("ospf", OSPFS), "r1")
    for index in range(3):
        assert f"interface sidestep{index}\n ip ospf area 0.0.0.{index}\n" in config
    assert "sidestep" not in frr_config(ring(3).with_routers(sidestep=None), "r1")


def test_extra_toml_is_merged_over_the_rendered_config():
    extra = 'router = "a \\" b"\n[repair]\nflow_weight = 2.5\n[detect]\nenabled = false'
    network = ring(3, "bird").with_routers(sidestep=Sidestep(methods=("mrt",), extra=extra))
    assert tomllib.loads(sidestep_config(network, "r1")) == {
        "router": 'a " b',
        "source": [{"kind": "bird", "path": "/run/bird/bird.ctl"}],
        "repair": {"methods": ["mrt"], "flow_weight": 2.5},
        "detect": {"enabled": False},
    }


def test_names_become_safe_and_stay_distinct():
    labels = ["São Paulo", "sao-paulo", "7", "$(reboot)\nrouter bgp 1", "東京", "大阪", "x" * 99]
    names = list(safe_names(dict(enumerate(labels))).values())
    assert names == ["Sao-Paulo", "sao-paulo-2", "r7", "reboot-router-bgp-1", "r", "r-6", "x" * 30]


def test_a_topology_keeps_its_order_parallel_links_and_asymmetry():
    network = from_database(Database.from_links([("10", "9", 1, 2), ("9", "10", 5), ("9", "2", 3)]))
    assert [(r.name, r.number) for r in network.routers] == [("r2", 1), ("r9", 2), ("r10", 3)]
    metrics = [[port.metric for port in link.ports] for link in network.links_between("r9", "r10")]
    assert metrics == [[2, 1], [5, 5]]


def test_metrics_are_scaled_to_what_ospf_holds():
    database = Database.from_links([("a", "b", 1_000_000), ("b", "c", 500_000), ("c", "a", 1)])
    metrics = {link.ports[0].metric for link in from_database(database, "ospf").links}
    assert metrics == {65534, 32767, 1}


def area(protocol, name, pairs, one_way=()):
    links = [Advertised(a, b, 10) for pair in pairs for a, b in (pair, pair[::-1])]
    links += [Advertised(a, b, 10) for a, b in one_way]
    nodes = {Node(link.source, pseudonode=link.source == "L") for link in links}
    return Area.of(AreaKey(protocol, name), nodes, links)


def test_levels_carry_over_and_each_part_of_level_1_is_an_area():
    level_1 = area(Protocol.ISIS, "level-1", ["ab", "bc", "de"])
    level_2 = area(Protocol.ISIS, "level-2", ["bc", "cf", "fd"])
    network = from_database(Database.of([level_1, level_2]))
    assert {r.name: (r.level[6:], r.isis_area[-1]) for r in network.routers} == {
        "a": ("1", "1"),
        "b": ("1-2", "1"),
        "c": ("1-2", "1"),
        "d": ("1-2", "2"),
        "e": ("1", "2"),
        "f": ("2", "0"),
    }
    assert [link.level for link in network.links_between("b", "c")] == ["level-1-2"]


def test_ospf_areas_and_lans_carry_over_and_one_way_links_do_not():
    backbone = area(Protocol.OSPFV2, "0.0.0.0", ["aL", "bL", "cL"], one_way=["ab"])
    network = from_database(Database.of([backbone, area(Protocol.OSPFV2, "0.0.0.9", ["cd"])]))
    assert network.protocols == (Protocol.OSPFV2,)
    assert [(link.nodes, link.lan, link.area) for link in network.links] == [
        (("a", "b", "c"), True, "0.0.0.0"),
        (("c", "d"), False, "0.0.0.9"),
    ]


@pytest.mark.parametrize(
    ("routers", "link", "message"),
    [
        ([Router("a b")], None, "cannot name a node"),
        ([Router("a"), Router("a")], None, "2 nodes are named a"),
        ([Router("a")], Link.between("a", "z"), "neither a router nor a host"),
        ([Router("a")], Link((Port("a", interface="x\ny"),)), "interface name"),
        ([Router("a", externals=("1.0.0.0/8\nend",))], None, "bad address"),
        ([Router("a", isis_area="49.1\n")], None, "no IS-IS area"),
    ],
)
def test_a_network_refuses_what_is_unsafe_in_a_config(routers, link, message):
    with pytest.raises(InputError, match=message):
        Network(tuple(routers), (link,) if link else ())


def test_a_network_survives_being_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("SIDESTEP_LAB_RUN", str(tmp_path))
    container = Container((("a", "/b"),), ("start",), (("ip", "link"),), (("A", "1"),))
    network = everything("ospf", OSPFS).with_routers("r2", container=container, sidestep=None)
    loss = store.Fault("r1", "eth2", True, kind=store.FaultKind.LOSS, amount="30%")
    faults = [store.Fault("r1", "eth1", silent=True), loss]
    state = store.State(replace(network, timers="stock"), faults=faults)
    store.folder("x").mkdir(parents=True)
    store.save("x", state)
    assert store.load("x") == state


def test_a_lab_stored_in_the_first_format_still_opens(tmp_path, monkeypatch):
    monkeypatch.setenv("SIDESTEP_LAB_RUN", str(tmp_path))
    store.folder("x").mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("state-format-1.json"), store.folder("x") / store.STATE)
    network = from_links([("r1", "r2"), ("r2", "h")], "ospf", hosts=(Host("h"),), dead_multiplier=4)
    faults = [store.Fault("r1", "eth1", silent=True), store.Fault("r2", "eth2", False, True)]
    assert store.load("x") == store.State(network, {"r1": (7, 8)}, faults)
