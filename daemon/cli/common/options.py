"""The flags that the offline commands share, and the planner's options that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from ipaddress import IPv4Network, ip_network
from math import isfinite
from pathlib import Path
from typing import Any

import click

from sidestep.core.colors import ColorRanges
from sidestep.core.config import RepairConfig
from sidestep.core.errors import InputError
from sidestep.core.exclusions import Groups, excluding, risks_of
from sidestep.core.model import Database
from sidestep.core.plan import CONFIGURABLE_METHODS, DEFAULT_METHODS, Method, Options
from sidestep.core.planner_input import prepare_input
from sidestep.daemon import formats
from sidestep.daemon.cli.common import stacked
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.config.reader import load_config
from sidestep.daemon.formats.groups import read_groups

_DEFAULTS = Options()


def _words(text: str) -> list[str]:
    return [word for part in text.split(",") if (word := part.strip())]


def method_list(_: click.Context, _flag: click.Parameter, text: str | None) -> tuple[Method, ...]:
    if text is None:
        return ()
    names = _words(text.lower())
    known = f"choose from {', '.join(CONFIGURABLE_METHODS)}"
    for name in names:
        if name in (Method.ECMP, Method.PARALLEL):
            raise click.BadParameter(f"{name} is always tried first and is not listed; {known}")
        if name not in CONFIGURABLE_METHODS:
            raise click.BadParameter(f"{name!r} is not a method; {known}")
    if not names:
        raise click.BadParameter(f"the list is empty; {known}")
    return tuple(map(Method, dict.fromkeys(names)))


def _weight(_context: click.Context, _flag: click.Parameter, value: float) -> float:
    if not isfinite(value) or abs(value) > 1e9:
        raise click.BadParameter(f"{value} is not a number between -1e9 and 1e9")
    return int(value) if value == int(value) else value


def _ranges(_context: click.Context, _flag: click.Parameter, texts: Sequence[str]) -> ColorRanges:
    ranges = ColorRanges()
    for text in texts:
        try:
            network = ip_network(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if network.num_addresses < 8:
            raise click.BadParameter(f"{network} is too small to hold color addresses")
        if isinstance(network, IPv4Network):
            ranges = replace(ranges, ipv4=network)
        else:
            ranges = replace(ranges, ipv6=network)
    return ranges


def _config(context: click.Context, _flag: click.Parameter, path: Path | None) -> RepairConfig:
    """The config's keys become the defaults of the other flags. `prepare` reads the rest."""
    if path is None:
        return RepairConfig()
    config = load_config(path)
    repair, tunnel = config.repair, config.tunnel
    context.default_map = {
        "methods": ",".join(repair.methods),
        "flow_weight": repair.flow_weight,
        "distance_weight": repair.distance_weight,
        "ranges": [str(tunnel.ipv4_range), str(tunnel.ipv6_range)],
        "members": ",".join(config.island.members) or None,
        "gadag_root": config.island.gadag_root or None,
        "backtracking": config.backtracks,
    }
    if repair.exclude_interfaces:
        click.echo(
            "sidestep: note: an input does not name interfaces, so exclude_interfaces counts only "
            "if it is the database of routers that run with it; see --exclude-link",
            err=True,
        )
    return repair


plan_options = stacked(
    click.option(
        "-c",
        "--config",
        "configured",
        type=click.Path(path_type=Path),
        metavar="FILE",
        is_eager=True,
        callback=_config,
        help="Plan as a daemon with this config would. The other flags override it.",
    ),
    click.option(
        "--exclude-link",
        "excluded",
        nargs=2,
        multiple=True,
        metavar="A B",
        help="Keep all repairs off this link; of parallel ones, the dearest that is left.",
    ),
    click.option(
        "--avoid-groups",
        metavar="FILE",
        help="Make repairs avoid the failed link's groups. A line is GROUP,A,B or GROUP,ROUTER.",
    ),
    click.option(
        "--methods",
        metavar="LIST",
        default=",".join(DEFAULT_METHODS),
        show_default=True,
        callback=method_list,
        help=f"The repair methods to try, in order: any of {', '.join(CONFIGURABLE_METHODS)}.",
    ),
    click.option(
        "--gadag-root",
        metavar="ROUTER",
        help="The root of the trees, if not the highest router ID.",
    ),
    click.option(
        "--members",
        metavar="LIST",
        help="The routers that run sidestep, or 'all'. By default those that advertise color "
        "addresses, or all if none does.",
    ),
    click.option(
        "--flow-weight",
        type=float,
        metavar="NUMBER",
        default=_DEFAULTS.flow_weight,
        show_default=True,
        callback=_weight,
        help="What each disjoint path adds to a neighbor's max-flow score.",
    ),
    click.option(
        "--distance-weight",
        type=float,
        metavar="NUMBER",
        default=_DEFAULTS.distance_weight,
        show_default=True,
        callback=_weight,
        help="What each hop adds to that score.",
    ),
    click.option(
        "--color-range",
        "ranges",
        metavar="PREFIX",
        multiple=True,
        callback=_ranges,
        help="Where the color addresses lie, if the routers do not use the default range.",
    ),
    layout_options,
)
"""The command takes these flags as `**flags`, and hands them to `load_planned`."""


def load_planned(inputs: Sequence[str], **flags: Any) -> tuple[Database, Options]:
    return prepare(formats.load(inputs, given_layout()), **flags)


def prepare(
    database: Database,
    *,
    methods: tuple[Method, ...] = DEFAULT_METHODS,
    gadag_root: str | None = None,
    members: str | None = None,
    flow_weight: float = _DEFAULTS.flow_weight,
    distance_weight: float = _DEFAULTS.distance_weight,
    ranges: ColorRanges = ColorRanges(),  # noqa: B008 (immutable)
    excluded: Sequence[tuple[str, str]] = (),
    avoid_groups: str | None = None,
    configured: RepairConfig = RepairConfig(),  # noqa: B008 (immutable)
) -> tuple[Database, Options]:
    """The database less any color addresses, and the options to plan it with."""
    root = None if gadag_root is None else _find(database, "--gadag-root", gadag_root)
    for ends in excluded:
        database = _excluding(database, *(_node(database, "--exclude-link", end) for end in ends))
    groups: Groups = configured.groups
    if avoid_groups:
        groups = read_groups(avoid_groups, lambda ends: [_node(database, "group", e) for e in ends])
    options = Options(
        methods,
        flow_weight,
        distance_weight,
        gadag_root=root,
        groups=risks_of(database, groups),
        excluded_prefixes=configured.exclude_prefixes,
    )
    prepared = prepare_input(
        database,
        options,
        ranges,
        members=None if members is None else _named_members(database, members),
        offline=True,
    )
    if prepared.overlap:
        click.echo(
            f"sidestep: note: {prepared.overlap} lies in the color range, so no router builds "
            "trees; see --color-range",
            err=True,
        )
    deployed = prepared.options.members
    if root is not None:
        if deployed is not None and not any(root in routers for routers in deployed.values()):
            raise InputError(f"--gadag-root: {gadag_root} does not run sidestep; see --members")
        if all(
            node.overloaded for area in database.areas for node in area.nodes if node.id == root
        ):
            raise InputError(f"--gadag-root: {gadag_root} is overloaded, and so in no island")
    return prepared.database, prepared.options


def _excluding(database: Database, near: str, far: str) -> Database:
    areas = []
    for area in database.areas:
        left = [x for x in area.links if x[:2] == (near, far) and x not in area.excluded]
        areas.append(excluding(area, left[-1:]))
    if tuple(areas) == database.areas:
        raise InputError(f"--exclude-link: no link is left from {near} to {far}")
    return Database(tuple(areas))


def _node(database: Database, flag: str, text: str) -> str:
    lans = (node for area in database.areas for node in area.nodes if node.pseudonode)
    return next((n.id for n in lans if text in (n.id, n.name)), "") or _find(database, flag, text)


def _named_members(database: Database, text: str) -> frozenset[str]:
    known = database.routers()
    if text == "all":
        return frozenset(known)
    if not _words(text):
        raise InputError("--members: the list is empty; name some routers, or give 'all'")
    return frozenset(
        word if word in known else _find(database, "--members", word) for word in _words(text)
    )


def _find(database: Database, flag: str, text: str) -> str:
    try:
        return database.find_router(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


backtracking_option = click.option(
    "--backtracking/--no-backtracking",
    default=True,
    help="Whether routers have a last resort for several failures, as they do by default.",
)
