"""The live FRR source, against recorded replies."""

import asyncio
import re

import pytest

from sidestep.core.model import Protocol
from sidestep.core.planner import Planner
from sidestep.daemon.sources import console, frr, frr_ospf, igp
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.frr import FrrSource
from tests.recordings import Impostor, replay, replaying, views

BRIEF, DETAIL = "show isis database", "show isis database detail"


def talking(test):
    """Runs an asynchronous test with a source and the impostor of r1 that it reads."""

    def run(monkeypatch):
        async def main():
            async with replaying(views("frr")["r1"]) as (source, impostor):
                await test(source, impostor, monkeypatch)

        asyncio.run(main())

    return run


def edit(impostor, command, pattern, replacement):
    impostor.view[command], count = re.subn(pattern, replacement, impostor.view[command], count=1)
    assert count


async def asked_by(source, impostor):
    impostor.asked.clear()
    return await source.read(), impostor.asked


@talking
async def test_while_only_timers_run_no_database_is_fetched(source, impostor, _):
    first = await source.read()
    edit(impostor, BRIEF, r" 1\d{3} ", "  999 ")
    edit(impostor, "show isis neighbor detail", r"Expires in \ds", "Expires in 9s")
    edit(impostor, "show ipv6 ospf6 database", r"  \d\d (8000)", r" 999 \1")
    again, asked = await asked_by(source, impostor)
    assert again is first
    assert len(asked) == 8
    assert not any(re.search("database (detail|router|external)", command) for command in asked)
    assert source.igp_seconds > 0


@talking
async def test_a_refreshed_or_changed_lsp_is_fetched_alone(source, impostor, _):
    first = await source.read()
    single = f"{DETAIL} 0000.0000.0003.00-00"
    block = re.search(r"^r3\.00-00.*?\n\n", impostor.view[DETAIL], re.DOTALL | re.MULTILINE)[0]
    impostor.view[single] = f"IS-IS Level-2 link-state database:\n{block}"
    edit(impostor, BRIEF, r"(r3\.00-00 .*0x0000)00", r"\g<1>77")
    again, asked = await asked_by(source, impostor)
    assert again is first and single in asked and DETAIL not in asked

    edit(impostor, BRIEF, "0x000077", "0x000078")
    edit(impostor, single, r"\(Metric: 15\)", "(Metric: 16)")
    after, asked = await asked_by(source, impostor)
    assert 16 in {link.metric for link in after.database.areas[0].links}
    assert DETAIL not in asked


@talking
async def test_a_flushed_external_goes_though_no_checksum_changes(source, impostor, _):
    def externals(snapshot):
        areas = [area for area in snapshot.database.areas if area.key.protocol is Protocol.OSPFV2]
        return {entry.prefix for entry in areas[0].prefixes if entry.kind.startswith("external")}

    before = externals(await source.read())
    flushed = "Link type: 5\nLink State ID: 0.0.0.0\nAdvertising Router: 10.0.0.1\n"
    impostor.view["show ip ospf database max-age"] += flushed
    edit(impostor, "show ip ospf database external", r"LS age: \d+", "LS age: 3600")
    after, asked = await asked_by(source, impostor)
    assert before - externals(after) == {"0.0.0.0/1"}
    assert "show ip ospf database router" not in asked


@talking
async def test_a_long_listing_is_asked_for_only_when_a_counter_moves(source, impostor, monkeypatch):
    monkeypatch.setattr(igp, "LONG_LISTING", 0)
    monkeypatch.setattr(igp, "AUDIT_SECONDS", 3600)
    await source.read(), await source.read()
    assert "show ipv6 ospf6 database" not in (await asked_by(source, impostor))[1]
    edit(impostor, "show ipv6 ospf6 interface traffic json", r'("lsUpdateRx": ?)', r"\g<1>9")
    assert "show ipv6 ospf6 database" in (await asked_by(source, impostor))[1]


@talking
async def test_a_restart_is_reported_and_survived(source, impostor, _):
    first = await source.read()
    await impostor.stop("ospfd")
    with pytest.raises(SourceError, match=r"ospfd is not running: nothing answers at .*ospfd\.vty"):
        await source.read()
    await impostor.start("ospfd")
    assert await source.read() is first


@talking
async def test_a_protocol_that_stays_away_is_given_up(source, impostor, monkeypatch):
    monkeypatch.setattr(frr, "RESTART_SECONDS", 0)
    await source.read()
    await impostor.stop("ospfd")
    assert set((await source.read()).router) == {Protocol.ISIS, Protocol.OSPFV3}


@talking
async def test_daemons_with_no_config_are_passed_over_or_named(source, impostor, _):
    impostor.view |= {BRIEF: "", "show ip ospf json": "{\n}\n"}
    assert set((await source.read()).router) == {Protocol.OSPFV3}
    impostor.view["show ipv6 ospf6 json"] = "{\n}\n"
    idle = FrrSource(source.path)
    with pytest.raises(SourceError, match="ospfd has no `router ospf`"):
        await idle.read()
    await idle.close()


@talking
async def test_rip_is_named_though_only_mgmtd_has_its_config(source, impostor, _):
    rip = Impostor({"show running-config": ""}, source.path, bird=False)
    mgmtd = Impostor({"show running-config": "router rip\nexit\n"}, source.path, bird=False)
    await rip.start("ripd")
    await mgmtd.start("mgmtd")
    unread = (await source.read()).unread
    await asyncio.gather(rip.stop(), mgmtd.stop())
    assert unread == ("ripd runs `router rip`, which has no link-state database",)


@talking
async def test_half_a_reply_is_an_error_and_spoils_no_later_one(source, impostor, monkeypatch):
    whole = impostor.view[DETAIL]
    impostor.view[DETAIL] = lambda writer: (writer.write(whole[:900].encode()), writer.close())
    with pytest.raises(SourceError, match="isisd hung up"):
        await source.read()

    def stall(writer):
        writer.write(whole[:900].encode())
        monkeypatch.undo()

    impostor.view[DETAIL] = stall
    monkeypatch.setattr(console, "TIMEOUT_SECONDS", 0.2)
    with pytest.raises(SourceError, match="isisd does not answer"):
        await source.show("isisd", DETAIL)
    impostor.view[DETAIL] = whole
    assert len((await source.read()).database.areas[0].nodes) == 7


@talking
async def test_a_refused_command_is_an_error(source, impostor, _):
    with pytest.raises(SourceError, match="isisd refuses `show nothing`"):
        await source.show("isisd", "show nothing")


def test_an_empty_folder_says_what_to_do(tmp_path):
    with pytest.raises(SourceError, match=r"none of isisd, ospfd and ospf6d .*/etc/frr/daemons"):
        asyncio.run(FrrSource(tmp_path).read())


V3_DETAIL = "show ipv6 ospf6 database detail"


def test_an_ospfv3_area_may_be_printed_as_a_number():
    view = views("frr")["r1"]
    numbered = view[V3_DETAIL].replace("(Area 0.0.0.0)", "(Area 0)")
    assert numbered != view[V3_DETAIL]
    assert replay(view | {V3_DETAIL: numbered}) == replay(view)
    assert replay(view).unread == ()


@pytest.mark.parametrize(
    ("command", "old", "new", "reason"),
    [
        (V3_DETAIL, "Area Scoped", "Zone Scoped", "ospf6d runs OSPFv3, but prints"),
        (V3_DETAIL, "CheckSum", "Sum", "cannot read the reply of ospf6d"),
        (BRIEF, "0x", "0y", "isisd runs IS-IS, but prints"),
        (BRIEF, "Area 1:", "IS-IS Level-2 link-state database:\nLSP ID\n", "several IS-IS"),
    ],
)
def test_what_cannot_be_read_is_named_and_the_rest_is_read(command, old, new, reason):
    view = views("frr")["r1"]
    text = view[command].replace(old, new)
    snapshot = replay(view | {command: text.partition("        AS Scoped")[0]})
    assert len(snapshot.router) == 2
    assert [reason in text for text in snapshot.unread] == [True]


@talking
async def test_a_vrf_is_named_when_it_appears_and_an_idle_daemon_is_not(source, impostor, patch):
    patch.setattr(frr, "SURVEY_SECONDS", 0)
    impostor.view |= {BRIEF: "", "show running-config": "router isis 1\nexit\n"}
    assert (await source.read()).unread == ()
    impostor.view["show running-config"] += "router ospf vrf blue\nexit\n"
    assert "ospfd runs `router ospf vrf blue`" in " ".join((await source.read()).unread)


def metrics_of(snapshot, prefix):
    return {p.metric for a in snapshot.database.areas for p in a.prefixes if p.prefix == prefix}


@talking
async def test_of_many_ospfv2_summaries_only_the_changed_one_is_fetched(source, impostor, patch):
    patch.setattr(frr_ospf, "FEW_LSAS", 0)
    await source.read()
    everything, prefix = "show ip ospf database summary", "10.0.0.8/32"
    blocks = re.split(r"(?=  LS age: )", impostor.view[everything])
    block = next(each for each in blocks if "Link State ID: 10.0.0.8 " in each)
    impostor.view[single := f"{everything} 10.0.0.8"] = blocks[0] + block
    edit(impostor, single, r"(?s)Seq Number: \w+(.*Metric:) \d+", r"Seq Number: 80000077\1 77")
    edit(
        impostor,
        "show ip ospf database",
        r"(\n10\.0\.0\.8 .* 0x)\w+( 0x\w+ 10)",
        r"\g<1>80000077\2",
    )
    edit(impostor, "show ip ospf json", r'("lsaSummaryChecksum": ?)', r"\g<1>1")
    after, asked = await asked_by(source, impostor)
    assert single in asked and everything not in asked
    assert 77 in metrics_of(after, prefix)


@talking
async def test_of_many_ospfv3_lsas_only_the_changed_one_is_fetched(source, impostor, patch):
    patch.setattr(frr_ospf, "FEW_LSAS", 0)
    prefix = "2001:db8:1::/48"
    assert 20 in metrics_of(await source.read(), prefix)
    row = re.search(rf"\nASE +(\S+) +(\S+) .*{prefix}", impostor.view["show ipv6 ospf6 database"])
    edit(impostor, "show ipv6 ospf6 database", re.escape(row[0]), "")
    impostor.view[single := f"show ipv6 ospf6 database * {row[1]} {row[2]} detail"] = ""
    after, asked = await asked_by(source, impostor)
    assert single in asked and V3_DETAIL not in asked
    assert 20 not in metrics_of(after, prefix)


@pytest.mark.parametrize("cut", [14, 15, 17])
def test_a_long_hostname_is_known_wherever_frr_cuts_it(cut):
    view, label = views("frr")["r1"], "distribution-west-building"[:cut]
    assert "distribution-w.00-00" in view[DETAIL]
    recut = {key: reply.replace("distribution-w.", f"{label}.") for key, reply in view.items()}
    assert replay(recut) == replay(view)


def test_a_router_that_advertises_high_metrics_keeps_its_routes():
    view, own = dict(views("frr")["r1"]), "0000.0000.0001"
    view[DETAIL] = re.sub(
        r"(?ms)^r1\.00-00.*?\n\n",
        lambda lsp: re.sub(r"\(Metric: \d+\)", "(Metric: 16777215)", lsp[0]),
        view[DETAIL],
    )
    drained, normal = replay(view).database, replay(views("frr")["r1"]).database
    assert {link.metric for link in drained.areas[0].links if link.source == own} == {2**24 - 1}
    for router in own, "0000.0000.0002":
        after, before = (Planner().plan(each, router).routes for each in (drained, normal))
        assert after.keys() == before.keys() >= {"10.0.0.4/32"}
    assert after["10.0.0.1/32"].protection.repairs
