"""Checks that no routing daemon takes sidestep's standby routes for real ones and exports them.

Such a router keeps a withdrawn prefix alive, and draws its traffic into a loop.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sidestep.core.fib.layout import PROTOCOL, STANDBY_METRIC
from sidestep.daemon.check.finding import Finding, Findings, failed, warned
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.frr import FrrSource, igp_daemons

_DEFAULT_ROUTES = {"ospfd": "0.0.0.0/0", "ospf6d": "::/0"}
_REDISTRIBUTE = re.compile(r"^ +(redistribute (?:ipv[46] )?kernel\b.*)", re.MULTILINE)
_ORIGINATE = re.compile(r"^ default-information originate(?!.* (always|route-map))", re.MULTILINE)
_CHANNEL = re.compile(r"Table: +(\S+)\n.*\n +Input filter: +(.*)\n +Output filter: +(.*)")
_COMMENT = re.compile(r"#.*|/\*(?s:.*?)\*/")
_INCLUDE = re.compile(r'^\s*include\s+"([^"]+)"\s*;', re.MULTILINE)
_KERNEL_PROTOCOL = re.compile(r"\b(?:protocol|template) +kernel\b(.*?)(?=\bprotocol\b|\Z)", re.S)
_LEARN = re.compile(r"\blearn\b(?! +(off|no|0)\b)")
_DEEPEST_INCLUDE = 8


async def inspect_frr(source: FrrSource, standbys: Collection[str]) -> list[Finding]:
    findings: list[Finding] = []
    for daemon in (*igp_daemons(source.path), "bgpd"):
        with suppress(SourceError):
            findings += frr_exports(
                daemon, await source.show(daemon, "show running-config"), standbys
            )
    return findings


def frr_exports(daemon: str, running: str, standbys: Collection[str]) -> Findings:
    for line in _REDISTRIBUTE.findall(running):
        name = re.search(r"route-map (\S+)", line)
        if not name or _permits_all(running, name[1]):
            yield failed(
                "export",
                f"{daemon}'s `{line.strip()}` would export sidestep's standby routes",
                "Give it a route-map that permits only the prefixes that you mean.",
            )
    default = _DEFAULT_ROUTES.get(daemon.partition("-")[0])
    if default in standbys and _ORIGINATE.search(running):
        yield warned(
            "export",
            f"{daemon}'s `default-information originate` takes the standby for {default} as a "
            "reason to originate it, for a moment after the IGP has lost its own",
            "Give it a route-map that matches the next hop or the interface of your real default "
            "route.",
        )


def _permits_all(running: str, route_map: str) -> bool:
    """Whether an entry with no match comes before any that denies."""
    entry = rf"^route-map {re.escape(route_map)} (permit|deny) \d+\n((?: .*\n)*)"
    for action, body in re.findall(entry, running + "\n", re.MULTILINE):
        if action == "deny":
            return False
        if not re.search(r"^ (match|call) ", body, re.MULTILINE):
            return True
    return False


async def inspect_bird(source: BirdSource, *, installed: bool) -> list[Finding]:
    """`installed` says whether there are standby routes for BIRD to have learned by now."""
    protocols = await source.show("show protocols all")
    learned = set()
    for name in re.findall(r"^(\w+) +Kernel +\S+ +up ", protocols, re.MULTILINE):
        with suppress(SourceError):
            count = await source.show(
                f"show route protocol {name} where krt_source = {PROTOCOL} count"
            )
            learned |= {name} if re.search(r"^[1-9]\d* of ", count, re.MULTILINE) else set()
    # This parses the config and applies nothing. It is the one command that names the file.
    named = None
    with suppress(SourceError):
        named = re.search(r"configuration from (.+)", await source.show("configure check"))
    config = _config_text(Path(named[1]), _DEEPEST_INCLUDE) if named else ""
    return list(bird_exports(protocols, config, learned if installed or learned else None))


def bird_exports(protocols: str, config: str, learned: Collection[str] | None) -> Findings:
    """`learned` names the kernel protocols that hold standby routes, if there are any to hold."""
    channels = [
        (*block.split()[:2], *channel)
        for block in re.split(r"\n(?=\S)", protocols)
        for channel in _CHANNEL.findall(block)
    ]
    learns = any(_LEARN.search(block) for block in _KERNEL_PROTOCOL.findall(config))
    if learned is None:
        filtered = "krt_source" in config or str(STANDBY_METRIC) in config
        learned = [
            name
            for name, kind, _, imports, _ in channels
            if kind == "Kernel" and learns
            if imports == "ACCEPT" or (imports != "REJECT" and not filtered)
        ]
    tables = {table for name, _, table, _, _ in channels if name in learned}
    exporters = {
        name: exports
        for name, kind, table, _, exports in channels
        if table in tables and kind != "Kernel" and exports != "REJECT"
    }
    if not exporters:
        return
    by_name = any(f'"{name}"' in config for name in learned)
    surely = "ACCEPT" in exporters.values() or "RTS_INHERIT" in config or by_name
    yield (failed if surely else warned)(
        "export",
        f"BIRD's {', '.join(sorted(learned))} learns sidestep's standby routes, and "
        f"{', '.join(exporters)} {'would' if surely else 'may'} export them",
        "In the channel of each `protocol kernel` that has `learn`, import with this filter, or "
        "put its test first in yours:\n"
        f"import filter {{ if krt_source = {PROTOCOL} then reject; accept; }};",
    )


def _config_text(path: Path, depth: int) -> str:
    """BIRD has no command that shows whether a protocol learns."""
    if not depth:
        return ""
    try:
        text = _COMMENT.sub("", path.read_text(errors="replace"))
    except OSError:
        return ""

    def included(match: re.Match[str]) -> str:
        pattern = (path.parent / match[1]).absolute().relative_to("/")
        return "\n".join(_config_text(p, depth - 1) for p in sorted(Path("/").glob(str(pattern))))

    return _INCLUDE.sub(included, text)
