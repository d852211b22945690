"""Every parser, with files to start from and what must hold whatever it is given."""

import asyncio
import gzip
import io
import json
import random
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from sidestep.core.errors import InputError
from sidestep.core.forwarder.header import Header, parse, router_number
from sidestep.core.forwarder.messages import Fate
from sidestep.core.simulator import Simulator
from sidestep.daemon import formats
from sidestep.daemon.cli.common.failures import FailureNames
from sidestep.daemon.config import parse_config
from sidestep.daemon.formats import text
from sidestep.daemon.formats.base import AUTOMATIC, Collector, Document, Layout, Rows
from sidestep.daemon.formats.lsdb_json import to_json
from sidestep.daemon.formats.reading import collect, finish
from sidestep.daemon.formats.topology.edge_list import LINKS
from sidestep.daemon.formats.wire import scapy
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.tools.demands import parse_demands
from tests import recordings
from tests.core.forwarder.mesh import Mesh, blue, packet_to
from tests.daemon.formats import packets, samples
from tests.fuzz import vendor_seeds
from tests.support import ROOT


def check_database(data, path=None, layout=AUTOMATIC):
    """A short refusal, or a database with printable names that survives being saved."""
    collector = Collector(layout=layout)
    try:
        collect(Document("input", text.unpack(data, 2**24), path), collector)
        database = finish(collector, ["input"], partial=True).snapshot.database
    except InputError as error:
        assert 0 < len(str(error)) < 2000, str(error)
        return
    for area in database.areas:
        assert all(node.id.isprintable() and node.name.isprintable() for node in area.nodes)
    assert formats.loads(json.dumps(to_json(database))) == database


_SIMULATOR = Simulator(formats.loads("a,b,1\nb,c,1\nc,a,1\na,b,2\n"))
_FORWARDERS = Mesh([(1, 2), (2, 3), (3, 4), (4, 1), (2, 4)])


def _datagrams():
    numbers = [router_number(blue(router)) for router in (1, 2, 3, 4)]
    headers = Header((numbers[1],)), Header((numbers[0],), (numbers[1], 7)), Header((*range(40),))
    return [h.pack() + packet for h in headers for packet in (b"", packet_to(1), packet_to(3))]


def check_datagram(data):
    """A forwarder drops it, or passes its packet on unchanged with a header that is further on."""
    forwarder = _FORWARDERS.forwarders["1"]
    malformed = forwarder.packets[Fate.MALFORMED]
    sending = forwarder.from_link(2, data, 0)
    try:
        header, packet = parse(data)
    except InputError:
        assert (sending, forwarder.packets[Fate.MALFORMED]) == (None, malformed + 1)
        return
    if sending and sending[0] and packet:
        onward, same = parse(sending[1])
        assert same == packet
        assert {*header.route, *header.dead_ends} <= {*onward.route, *onward.dead_ends}
    elif sending and packet:
        assert sending[1] == packet


def check_groups(data):
    """A short refusal, or groups of things that can fail."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            groups = FailureNames(_SIMULATOR).groups(file.name)
        except InputError as error:
            assert 0 < len(str(error)) < 2000, str(error)
            return
    assert all(name.isprintable() and _SIMULATOR.network.mask(g) for name, g in groups.items())


def check_unchecked_packets(data):
    """With checksums on, no damaged packet would reach the decoders."""
    never_wrong = dict.fromkeys(("checksum", "fletcher16_checksum"), lambda data: 0)
    with mock.patch.multiple(scapy("utils"), **never_wrong):
        check_database(data)


def check_table(data):
    """As it stands, and with flags that its length chooses."""
    check_database(data)
    chance = random.Random(len(data))
    names = chance.sample(list(LINKS.columns), chance.randrange(4))
    columns = {name: chance.choice(["1", "2", "3", "4", "from", "to", "cost"]) for name in names}
    check_database(data, layout=Layout(columns, chance.choice([None, *Rows])))


def check_frr_config(data):
    """It is the config of two nodes of a containerlab topology."""
    node = "{binds: ['frr.conf:/etc/frr/frr.conf']}"
    links = "[{endpoints: ['a:eth1', 'b:eth2']}, {endpoints: ['a:eth2', 'b:eth2']}]"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "frr.conf").write_bytes(data)
        topology = f"topology:\n  nodes: {{a: {node}, b: {node}}}\n  links: {links}\n"
        check_database(topology.encode(), Path(folder, "lab.clab.yml"))


def check_demands(data):
    database = formats.loads("ams,ber,1\nber,cph,1\n")
    with suppress(InputError), redirect_stderr(io.StringIO()):
        content = Document("input", data).text
        amounts = parse_demands(content, database, [["cph", "ams", "ber"]])
        assert all(0 <= amount < float("inf") for amount in amounts.values())


def check_config(data):
    with suppress(InputError):
        parse_config(Document("input", data).text)


class Target(NamedTuple):
    seeds: Callable[[], list[bytes]]
    check: Callable[[bytes], None] = check_database


def _texts(*texts):
    return lambda: [each.encode() for each in texts]


def _saved():
    table = (
        "\x1b[1mr1# cat net.csv\x1b[0m\r\nZürich,Genève,10\r\n--More--\r        \rb,Zürich,1\r\n"
    )
    encoded = [table.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp850")]
    return [*encoded, gzip.compress(table.encode(), mtime=0)]


def _printouts(software, *ways):
    """What a small router said, and what a border router said, in each way of saving it."""
    return lambda: [
        recordings.printout(each, router, commands).encode()
        for each in software
        for router in ("r7", "r2")
        for commands in ways
    ]


def _replies():
    """Each reply that a live source asks for, under a line that says which it is."""

    async def asked(view):
        async with recordings.replaying(view) as (source, impostor):
            await source.read()
            return sorted(set(impostor.asked) & view.keys())

    return [
        f"{software} {command}\n{view[command]}".encode()
        for software in recordings.SOFTWARE
        for view in [recordings.views(software)["r7"]]
        for command in asyncio.run(asked(view))
    ]


def check_reply(data):
    """A live source is given one damaged reply among sound ones."""
    which, _, reply = data.decode(errors="replace").replace("\0", "").partition("\n")
    software, _, command = which.partition(" ")
    if software in recordings.SOFTWARE and command in recordings.views(software)["r7"]:
        with suppress(SourceError):
            recordings.replay(recordings.views(software)["r7"] | {command: reply})


def _real_captures():
    """The first packets of each kind that real routers sent, besides the made-up ones."""
    frames = {}
    for software in recordings.SOFTWARE:
        content = io.BytesIO(text.read_bytes(recordings.capture(software, "r2")))
        reader = scapy("utils").RawPcapReader(content)
        for frame, _ in reader:
            if len(frame) < 600:
                frames.setdefault(len(frame), packets.pcap(frame, link_type=reader.linktype))
    return [*samples.captures(), *frames.values()]


_FRR = "frr", "frr10"
_TABLE = 'Links\n\n"cost";"from";"to";note\n1 000;a;b;x\n2,0;b;c # y\n;;\n0;c;10.0.0.0/8\n'
_HEADED = (
    "id,device,port,neighbor,remote port,Cost (IGP)\n1,a,e1,b,e2,5\n2,b,e2,a,e1,6\n",
    "# from  to  speed  km\na:e1  b:e1  100  3\nb:e2  c:e1  400  4\n",
)
_DEMANDS = "Mbps;from;to\n1,5;ams;ber\n2;ber;cph\n"
_EDGES = "a b {'weight': 3}\nb c {'weight': 4}\n"

TARGETS = {
    "text": Target(_saved),
    "csv": Target(_texts(samples.CSV, _TABLE, _EDGES, *_HEADED), check_table),
    "rocketfuel": Target(_texts(samples.ROCKETFUEL)),
    "gml": Target(_texts(samples.GML)),
    "graphml": Target(_texts(samples.GRAPHML)),
    "node-link": Target(_texts(samples.NODE_LINK)),
    "containerlab": Target(_texts(samples.CONTAINERLAB)),
    "frr-config": Target(_texts(samples.FRR_CONFIG), check_frr_config),
    "netlab": Target(_texts(samples.NETLAB)),
    "sndlib": Target(_texts(samples.SNDLIB, samples.SNDLIB_XML)),
    "repetita": Target(_texts(samples.REPETITA)),
    "demands": Target(
        _texts(samples.REPETITA_DEMANDS, samples.SNDLIB, samples.SNDLIB_XML, _DEMANDS),
        check_demands,
    ),
    "lsdb": Target(
        lambda: [
            json.dumps(to_json(formats.loads(each))).encode()
            for each in (samples.CSV, samples.YANG_OSPFV2, samples.YANG_ISIS)
        ]
    ),
    "yang-isis": Target(_texts(samples.YANG_ISIS)),
    "yang-ospf": Target(_texts(samples.YANG_OSPFV2, samples.YANG_OSPFV3)),
    "pcap": Target(samples.captures),
    "frr-isis-text": Target(_printouts(_FRR, recordings.ISIS_TEXT)),
    "frr-isis-json": Target(_printouts(["frr10"], recordings.ISIS_JSON)),
    "frr-ospf": Target(_printouts(_FRR, recordings.OSPF_TEXT, recordings.OSPF_JSON)),
    "frr-ospf6": Target(_printouts(_FRR, recordings.OSPF6_TEXT, recordings.OSPF6_JSON)),
    "bird": Target(_printouts(["bird"], recordings.BIRD_V2, recordings.BIRD_V3)),
    **{name: Target(seeds) for name, seeds in vendor_seeds.SEEDS.items()},
    "forwarder": Target(_datagrams, check_datagram),
    "groups": Target(_texts("group,from,to\nduct,a,b\nduct,b,c\nsite,c\n"), check_groups),
    "live": Target(_replies, check_reply),
    "packets": Target(_real_captures, check_unchecked_packets),
    "config": Target(
        lambda: [path.read_bytes() for path in sorted(ROOT.glob("config/*.toml"))], check_config
    ),
}
