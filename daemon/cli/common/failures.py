"""Failures as users name them: on the command line, or in a file of groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import click

from sidestep.core.errors import InputError
from sidestep.core.simulator import Failure, Kind, Simulator
from sidestep.daemon.formats.groups import read_groups

groups_option = click.option(
    "--groups",
    metavar="FILE",
    help="Also fail each group as one. A line is GROUP,A,B for a link, or GROUP,ROUTER.",
)


class FailureNames:
    def __init__(self, simulator: Simulator) -> None:
        self._network, self._find = simulator.network, simulator.database.find_router
        lans = [failure for failure in self._network.failures if failure.kind is Kind.LAN]
        self._lans: dict[str, list[Failure]] = {}
        for lan in lans:
            for name in dict.fromkeys((lan.nodes[0], self._network.label(lan.nodes[0]))):
                self._lans.setdefault(name, []).append(lan)

    def named(
        self,
        links: Iterable[Sequence[str]] = (),
        routers: Iterable[str] = (),
        lans: Iterable[str] = (),
    ) -> list[Failure]:
        """A link that is named again is the next cheapest of those parallel to it."""
        failures = [self._network.router(self._find(name)) for name in routers]
        for ends in links:
            near, far = sorted(ends, key=self._lans.__contains__)
            other = self._lans[far][0].nodes[0] if far in self._lans else self._find(far)
            parallel = self._network.links(self._find(near), other)
            failures += [link for link in parallel if link not in failures][:1]
        for name in lans:
            if name not in self._lans:
                example = next(iter(self._lans), None)
                hint = f"such as {example}" if example else "but this database has none"
                raise InputError(f"no LAN is called {name!r}; give a pseudonode's ID, {hint}")
            failures += self._lans[name]
        return list(dict.fromkeys(failures))

    def groups(self, path: str | None) -> dict[str, list[Failure]]:
        groups = read_groups(path, lambda member: self._members([member])) if path else {}
        return {name: self._members(members) for name, members in groups.items()}

    def _members(self, members: Sequence[Sequence[str]]) -> list[Failure]:
        names = [member[0] for member in members if len(member) == 1]
        return self.named(
            [member for member in members if len(member) == 2],
            [name for name in names if name not in self._lans],
            [name for name in names if name in self._lans],
        )
