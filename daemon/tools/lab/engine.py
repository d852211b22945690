"""A running lab as its users see it: break things, mend them, and wait until it has settled."""

from __future__ import annotations

import json
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sidestep.core.errors import InputError, SetupError, SidestepError
from sidestep.daemon.tools.lab import faults, store, wiring
from sidestep.daemon.tools.lab.convergence import Expectation
from sidestep.daemon.tools.lab.node import Node, send_signal
from sidestep.daemon.tools.lab.spec import Link, Port, Software
from sidestep.daemon.tools.lab.store import Fault
from sidestep.daemon.tools.lab.testbed import Testbed
from sidestep.daemon.tools.lab.wiring import End

_QUIET_SECONDS = 1.2
"""How long routes that cannot be checked exactly must stay plausible: over one IGP timer."""


class Unsettled(SetupError):
    """The network did not come to rest in time."""


class Lab(Testbed):
    def find_port(self, node: str, towards: str) -> tuple[Link, Port]:
        """A node's port, by its interface's name or by the neighbor that it leads to."""
        self.node(node)
        attachments = self.network.attachments.get(node, [])
        found = [(link, port) for link, port in attachments if port.interface == towards] or [
            (link, port) for link, port in attachments if towards in link.nodes and towards != node
        ]
        if len(found) == 1:
            return found[0]
        choices = ", ".join(
            f"{port.interface} (to {', '.join(link.others(node))})"
            for link, port in found or attachments
        )
        if found:
            raise InputError(f"{node} has several links to {towards}; name one of {choices}")
        raise InputError(f"{node} has no link to {towards!r}; it has {choices or 'none at all'}")

    def describe(self, node: str, towards: str) -> str:
        link, port = self.find_port(node, towards)
        return f"{node} {port.interface}, to {', '.join(link.others(node))}"

    def _cable(self, node: str, towards: str) -> tuple[End, End]:
        link, port = self.find_port(node, towards)
        other = wiring.peer(self.network, self.network.links.index(link), port)
        return End(node, port.interface), other

    def _located(self, ends: Iterable[End]) -> list[tuple[Node, str]]:
        return [(self.nodes[end.node], end.interface) for end in ends]

    def cut(self, node: str, towards: str, *, far: bool = False, silent: bool = False) -> None:
        """Take a node's port down, or with `far` the other end of its cable.

        A silent cut loses everything in both directions while the carrier stays up. On a LAN,
        only this node's own cable breaks.
        """
        self._break([self._cable(node, towards)], far, silent, dead_router=False)

    def fail_router(self, name: str, *, silent: bool = False) -> None:
        """Freeze all that runs on a router, so that it says no goodbye, and cut all its links."""
        cables = [self._cable(name, port.interface) for _, port in self._ports(name)]
        send_signal(self.node(name).processes(), signal.SIGSTOP)
        self._break(cables, False, silent, dead_router=True)

    def _ports(self, name: str) -> list[tuple[Link, Port]]:
        return self.network.attachments.get(self.node(name).name, [])

    def _break(
        self, cables: list[tuple[End, End]], far: bool, silent: bool, dead_router: bool
    ) -> None:
        if silent:
            faults.set_silence(self._located(end for cable in cables for end in cable), True)
        else:
            faults.set_carrier(self._located(cable[far] for cable in cables), False)
        added = [Fault(*near, silent, dead_router) for near, _ in cables]
        self.state.faults = list(dict.fromkeys(self.state.faults + added))
        store.save(self.name, self.state)

    def mend(self, node: str = "", towards: str = "") -> list[Fault]:
        """Mend one link; or a router and all its links; or, given no name, everything."""
        if towards:
            ends = set(self._cable(node, towards))
        else:
            names = [node] if node else self.network.attachments
            ends = {
                e for n in names for _, p in self._ports(n) for e in self._cable(n, p.interface)
            }
        dead = self.dead_routers
        # A dead router's links come back only with the router.
        revived = set() if towards else dead & {node} if node else dead
        mended = [
            fault
            for fault in self.state.faults
            if End(fault.node, fault.interface) in ends
            and (fault.node in revived or not fault.dead_router)
        ]
        self.state.faults = [fault for fault in self.state.faults if fault not in mended]
        for silent in (True, False):
            healed = self._broken(f for f in mended if f.silent == silent)
            healed -= self._broken(f for f in self.state.faults if f.silent == silent)
            if silent:
                faults.set_silence(self._located(healed), False)
            else:
                faults.set_carrier(self._located(sorted(healed)), True)
                self._restore_host_routes({end.node for end in healed})
        for name in revived:
            send_signal(self.nodes[name].processes(), signal.SIGCONT)
        store.save(self.name, self.state)
        return mended

    def _restore_host_routes(self, names: set[str]) -> None:
        for host in self.network.hosts:
            if host.name in names and host.container:
                for command in host.container.setup:
                    self.run(host.name, *command, check=False)
            elif host.name in names:
                routes = "".join(
                    f"{line}\n" for line in wiring.host_routes(self.network, host.name)
                )
                self.run(host.name, "ip", "-batch", "-", input=routes, check=False)

    def _broken(self, among: Iterable[Fault]) -> set[End]:
        return {end for fault in among for end in self._cable(fault.node, fault.interface)}

    @property
    def dead_routers(self) -> set[str]:
        return {fault.node for fault in self.state.faults if fault.dead_router}

    def expectation(self) -> Expectation:
        return Expectation(self.network, self._broken(self.state.faults))

    def ask(self, name: str, what: str = "status") -> dict[str, Any]:
        """What `sidestep show WHAT --json` prints on a router."""
        from sidestep.daemon.service.control_client import ask

        return ask(self.control_socket(name), what)

    def wait_converged(self, timeout: float = 90) -> None:
        """Wait until the IGP's routes in every kernel suit the links that work now."""
        expectation = self.expectation()
        _poll(lambda: self._routing_complaint(expectation), timeout, not expectation.exact)

    def _routing_complaint(self, expectation: Expectation) -> str:
        routers = [
            router.name
            for router in self.network.routers
            if router.software is not Software.NONE and router.name not in self.dead_routers
        ]
        if not self.network.protocols:
            return ""
        return expectation.complaint(self.nodes, routers) or self._bfd_complaint(
            expectation, routers
        )

    def _bfd_complaint(self, expectation: Expectation, routers: list[str]) -> str:
        for name in routers if self.network.bfd else ():
            if self.network.by_name[name].software is Software.BIRD:
                up = self.run(name, "birdc", "show bfd sessions").stdout.split().count("Up")
            else:
                wanted = "up", self.network.bfd and self.network.bfd[0]
                peers = json.loads(self.vtysh(name, "show bfd peers json") or "[]")
                up = sum((p["status"], p.get("remote-transmit-interval")) == wanted for p in peers)
            # On a LAN, OSPF has sessions only with some of its neighbors.
            if up < len({hop.interface for hop in expectation.hops[name]}):
                return f"{name} lacks a BFD session"
        return ""

    def wait_ready(self, timeout: float = 120, routers: Iterable[str] | None = None) -> None:
        """Wait for convergence, and until each daemon is `ready` for the network as it is now.

        The daemons are those of the named routers; by default, all that are configured.
        """
        if routers is None:
            routers = (router.name for router in self.network.routers if router.sidestep)
        members = [name for name in routers if name not in self.dead_routers]
        expectation = self.expectation()

        def complaint() -> str:
            daemons = (self._daemon_complaint(name, members, expectation) for name in members)
            return next(filter(None, daemons), "") or self._routing_complaint(expectation)

        _poll(complaint, timeout, not expectation.exact)

    @contextmanager
    def restoring(self, timeout: float = 120) -> Iterator[None]:
        """Mend all after the block, and wait for the routes and databases that were there before.

        This tells when a mended link is back in use even where the lab cannot work that out.
        """
        expectation, family = self.expectation(), self.network.versions[0]
        names = [] if expectation.exact else list(self.network.by_name)
        routes = {name: expectation.routes(self.nodes[name], family) for name in names}
        links = {name: self.ask(name)["links"] for name in names if self.sidestep_pids(name)}

        def complaint() -> str:
            for name, before in routes.items():
                now = expectation.routes(self.nodes[name], family)
                for prefix, hops in before.items():
                    if None not in hops and hops.isdisjoint(now.get(prefix, ())):
                        return f"{name} has not got back its route to {prefix}"
                if name in links and self.ask(name)["links"] < links[name]:
                    return f"{name} has not planned for the mended links"
            return ""

        try:
            yield
        finally:
            self.mend()
        _poll(complaint, timeout, confirm=False)

    def _daemon_complaint(self, name: str, members: list[str], expectation: Expectation) -> str:
        try:
            status = self.ask(name)
        except SidestepError as error:
            log = self.log(name) or self.log(name, "container")
            if "Traceback" in log and not self.sidestep_pids(name):
                raise Unsettled(f"sidestep died on {name}:\n{log[-3000:]}") from None
            return f"{name}: {error}\n{log[-1500:]}".strip()
        if status["state"] != "ready":
            return f"{name} is {status['state']}: {status.get('problems') or status.get('pinned')}"
        links = expectation.database_links(name) if self.network.protocols else None
        if links not in (None, status["links"]):
            return f"{name} has planned for {status['links']} directed links, not {links}"
        if expectation.flat and self.network.protocols:
            island = expectation.island(name, members)
            if island > 1 and status["island"] != island:
                return f"{name} has an island of {status['island']} routers, not {island}"
        return ""


def _poll(complaint: Callable[[], str], timeout: float, confirm: bool) -> None:
    """Wait until there is no complaint; with `confirm`, none for a while."""
    deadline = time.monotonic() + timeout
    content_since = None
    while True:
        began = time.monotonic()
        if problem := complaint():
            content_since = None
            if began > deadline:
                raise Unsettled(f"the lab did not settle in {timeout:g} s: {problem}")
        else:
            content_since = content_since or began
            if not confirm or began - content_since >= _QUIET_SECONDS:
                return
        # Leave most of the machine to the routers.
        time.sleep(min(1, max(0.05, 2 * (time.monotonic() - began))))
