"""A database that is brought up to date equals one that is assembled afresh."""

import re
from random import Random

import pytest

from sidestep.core.model import Database, Protocol
from sidestep.daemon.formats.igp import frr_isis, frr_ospf6
from sidestep.daemon.formats.igp.frr_ospf import Printout
from sidestep.daemon.formats.igp.isis_records import IpReach, IsisRecords
from sidestep.daemon.formats.igp.ospf_records import OspfRecords, RouterBody
from sidestep.daemon.sources.bird_state import Reading, read_state
from sidestep.daemon.sources.splice import updated_isis, updated_ospf
from tests.recordings import OSPF6_TEXT, OSPF_TEXT, printout, views

STEPS = 300


def ospfv2_lsas():
    found = Printout()
    found.add_text(printout("frr", "r4", OSPF_TEXT))
    return found.lsas


def ospfv3_lsas():
    return list(frr_ospf6.parse_text(printout("frr", "r4", OSPF6_TEXT)))


@pytest.mark.parametrize("read", [ospfv2_lsas, ospfv3_lsas])
def test_ospf_lsas_come_go_and_change(read):
    lsas, random = read(), Random(1)
    records, database = updated_ospf(Database(()), OspfRecords(), (), lsas)
    for _ in range(STEPS):
        lsa = random.choice(lsas)
        other = random.choice([each for each in lsas if each.type == lsa.type])
        choices = [[], [lsa], [lsa], [lsa._replace(age=3600)], [lsa._replace(body=other.body)]]
        if isinstance(lsa.body, RouterBody):
            turned = lsa.body._replace(takes_externals=not lsa.body.takes_externals)
            choices.append([lsa._replace(body=turned)])
        asked = records.newest.keys() & {lsa.key}
        records, database = updated_ospf(database, records, asked, found := random.choice(choices))
        assert records.newest.get(lsa.key) == next(iter(found), None)
        assert database == records.assemble()[0]


def test_isis_prefixes_come_go_and_move_between_fragments():
    view, random = views("frr")["r4"], Random(1)
    (listing,) = frr_isis.parse_listings(view["show isis database detail"])
    lsps = [
        lsp._replace(system=f"0000.0000.000{lsp.system[1] if lsp.system[0] == 'r' else 5}")
        for lsp in listing.lsps
    ]
    lsps += [lsp._replace(fragment=1, neighbors=()) for lsp in lsps]
    pool = [IpReach(f"192.0.2.{n % 5}/32", n % 3, narrow=n % 2 == 0) for n in range(30)]
    database = updated_isis(Database(()), [], lsps)
    for _ in range(STEPS):
        new = list(lsps)
        for index in random.sample(range(len(lsps)), 3):
            changes = {"prefixes": tuple(random.sample(pool, 4)), "lifetime": random.randrange(12)}
            new[index] = new[index]._replace(**changes)
        database, lsps = updated_isis(database, lsps, new), new
        assert database == IsisRecords(lsps).assemble()[0]


@pytest.mark.parametrize("protocol", [Protocol.OSPFV2, Protocol.OSPFV3])
def test_birds_lines_come_go_and_change(protocol):
    view, random, reading = views("bird")["r4"], Random(1), Reading()
    *rest, state = (view[f"show ospf {what}{protocol}"] for what in ("", "lsadb ", "state all "))
    lines = state.split("\n")
    edited, places = list(lines), [n for n, line in enumerate(lines) if " metric" in line]
    for _ in range(STEPS):
        place = random.choice(places)
        dearer = re.sub(r"(metric2?) \d+", r"\1 77", lines[place])
        edited[place] = random.choice([None, lines[place], lines[place], dearer])
        text = "\n".join(line for line in edited if line is not None)
        reading = read_state(reading, protocol, *rest, text)
        assert reading == read_state(Reading(), protocol, *rest, text)
