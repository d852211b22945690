"""A running lab as its users see it: break things, mend them, and wait until it has settled.

Nothing here sleeps for a fixed time to let the network settle. `expectation` works out what the
routes should be, and the lab polls the kernels and the daemons until they agree. Each check returns
a *complaint*: what is still wrong, or an empty text. The last one explains a timeout.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sidestep.core.errors import SetupError, SidestepError
from sidestep.daemon.tools.lab.breakable import BreakableLab
from sidestep.daemon.tools.lab.expectation import Expectation
from sidestep.daemon.tools.lab.spec import Software

_QUIET_SECONDS = 1.2
"""Routes that cannot be checked exactly must look right for longer than the IGP's timer of 1 s."""


class Unsettled(SetupError):
    """The network did not come to rest in time."""


class Lab(BreakableLab):
    _was_ready = False

    def expectation(self) -> Expectation:
        return Expectation(self.network, self.broken_ends)

    def ask(self, name: str, what: str = "status") -> dict[str, Any]:
        """What `sidestep show WHAT --json` prints on a router."""
        from sidestep.daemon.service.show.client import ask

        return ask(self.control_socket(name), what)

    def wait_converged(self, timeout: float = 120) -> float:
        """Wait until the IGP's routes in every kernel suit the links that work now.

        Returns the time of day at which they were first seen to.
        """
        expectation = self.expectation()
        return _poll(lambda: self._routing_complaint(expectation), timeout, not expectation.exact)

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
            waiting = list(filter(None, daemons))
            problem = waiting[0] if waiting else self._routing_complaint(expectation)
            ready = f"{len(members) - len(waiting)} of {len(members)} daemons are ready"
            self.report(ready if waiting else "Waiting for the IGP's routes")
            return problem

        _poll(complaint, timeout, not expectation.exact)
        if expectation.foreign and not self._was_ready:
            # Routes can work while an adjacency is still forming, and then change. But configs
            # that the lab did not write may leave a link out for good.
            with suppress(Unsettled):
                _poll(lambda: self._idle_port(members, expectation) or complaint(), 15, True)
            _poll(complaint, timeout, confirm=False)
        self._was_ready = True

    def _idle_port(self, members: list[str], expectation: Expectation) -> str:
        for name in members:
            used = {row["interface"] for row in self.ask(name, "neighbors")["neighbors"]}
            if idle := {hop.interface for hop in expectation.hops[name]} - used:
                return f"{name} has no neighbor on {min(idle)}"
        return ""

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


def _poll(complaint: Callable[[], str], timeout: float, confirm: bool) -> float:
    """Wait until there is no complaint, and say when that began. With `confirm`, it must last."""
    deadline = time.monotonic() + timeout
    content_since = None
    while True:
        began = time.monotonic()
        if problem := complaint():
            content_since = None
            if began > deadline:
                raise Unsettled(f"the lab did not settle in {timeout:g} s: {problem}")
        else:
            content_since = content_since or time.time()
            if not confirm or time.time() - content_since >= _QUIET_SECONDS:
                return content_since
        # Leave most of the machine to the routers.
        time.sleep(min(1, max(0.05, 2 * (time.monotonic() - began))))
