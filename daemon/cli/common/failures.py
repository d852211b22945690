"""Failures as users name them: on the command line, or in a file of groups."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from sidestep.core.errors import InputError
from sidestep.core.simulator import Failure, Kind, Simulator
from sidestep.daemon.formats.groups import read_groups


class FailureNames:
    def __init__(self, simulator: Simulator) -> None:
        self._network, self._find = simulator.network, simulator.database.find_router
        lans = [failure for failure in self._network.failures if failure.kind is Kind.LAN]
        self._lans: dict[str, list[Failure]] = {}
        for lan in lans:
            for name in dict.fromkeys((lan.nodes[0], self._network.label(lan.nodes[0]))):
                self._lans.setdefault(name, []).append(lan)

    def router(self, name: str) -> list[Failure]:
        return [self._network.router(self._find(name))]

    def lan(self, name: str) -> list[Failure]:
        if name not in self._lans:
            hint = (
                f"such as {next(iter(self._lans))}" if self._lans else "but this database has none"
            )
            raise InputError(f"no LAN is called {name!r}; give a pseudonode's ID, {hint}")
        return self._lans[name]

    def link(self, ends: Sequence[str], taken: Sequence[Failure]) -> list[Failure]:
        """The cheapest of the parallel links that is not `taken`. On a LAN, the router's port."""
        near, far = sorted(ends, key=self._lans.__contains__)
        other = self._lans[far][0].nodes[0] if far in self._lans else self._find(far)
        parallel = self._network.links(self._find(near), other)
        return list(islice((link for link in parallel if link not in taken), 1))

    def groups(self, path: str) -> dict[str, list[Failure]]:
        groups: dict[str, list[Failure]] = {}
        for name, members in read_groups(path, lambda what: self._member(what, [])).items():
            for member in members:
                groups[name] = groups.get(name, []) + self._member(member, groups.get(name, []))
        return groups

    def _member(self, what: Sequence[str], known: list[Failure]) -> list[Failure]:
        if len(what) == 2:
            return self.link(what, known)
        return self.lan(what[0]) if what[0] in self._lans else self.router(what[0])
