"""A lab whose links and processes can be broken and mended.

`faults` does the breaking in the kernel. This module finds the ports, and keeps the list of what is
broken in the lab's stored state, so that a later command can show it and mend it.
"""

from __future__ import annotations

import signal
from collections.abc import Collection, Iterable

from sidestep.core.errors import InputError
from sidestep.daemon.tools.lab import faults, software, store, wiring
from sidestep.daemon.tools.lab.lifecycle import BareLab
from sidestep.daemon.tools.lab.node import Node, send_signal, wait_gone
from sidestep.daemon.tools.lab.spec import Link, Port
from sidestep.daemon.tools.lab.store import Fault, FaultKind
from sidestep.daemon.tools.lab.wiring import End

_QUEUES = (FaultKind.RATE_LIMIT, FaultKind.STALLED_QUEUE)
_KILLS = (FaultKind.KILLED_DAEMON, FaultKind.KILLED_SIDESTEP)
_ALIKE = dict([_QUEUES, _KILLS])
"""A port has one queue and a router one daemon, so these kinds of fault replace each other."""


class BreakableLab(BareLab):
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
        return wiring.cable(self.network, *self.find_port(node, towards))

    def _located(self, ends: Iterable[End]) -> list[tuple[Node, str]]:
        return [(self.nodes[end.node], end.interface) for end in ends]

    def _cables_of(self, names: Iterable[str]) -> list[tuple[End, End]]:
        attachments = self.network.attachments
        ports = (each for name in names for each in attachments.get(self.node(name).name, []))
        return [wiring.cable(self.network, *each) for each in ports]

    def _record(self, *added: Fault) -> None:
        """Each new fault takes the place of any that acts on the same thing."""

        def acts_on(fault: Fault) -> Fault:
            return fault._replace(kind=_ALIKE.get(fault.kind, fault.kind), amount="")

        replaced = set(map(acts_on, added))
        self.state.faults = [*(f for f in self.state.faults if acts_on(f) not in replaced), *added]
        store.save(self.name, self.state)

    def cut(self, node: str, towards: str, *, far: bool = False, silent: bool = False) -> None:
        """Take a node's port down, or with `far` the other end of its cable.

        A silent cut loses everything in both directions while the carrier stays up. On a LAN,
        only this node's own cable breaks.
        """
        self.fail_together([(node, towards)], far=far, silent=silent)

    def fail_router(self, name: str, *, silent: bool = False) -> None:
        """Freeze all that runs on a router, so that it says no goodbye, and cut all its links."""
        self.fail_together((), [name], silent=silent)

    def fail_together(
        self,
        links: Iterable[tuple[str, str]],
        routers: Collection[str] = (),
        *,
        far: bool = False,
        silent: bool = False,
    ) -> None:
        """As `cut` and `fail_router`, for several at the same moment."""
        cut = [self._cable(*link) for link in links]
        dead = self._cables_of(routers)
        send_signal([pid for n in routers for pid in self.node(n).processes()], signal.SIGSTOP)
        if silent:
            faults.set_silence(self._located(end for cable in cut + dead for end in cable), True)
        else:
            ends = [cable[far] for cable in cut] + [near for near, _ in dead]
            faults.set_carrier(self._located(ends), False)
        self._record(
            *(Fault(*near, silent, False) for near, _ in cut),
            *(Fault(*near, silent, True) for near, _ in dead),
        )

    def silence_one_way(self, node: str, towards: str) -> None:
        """Lose all that the node sends on the link. It still hears the other end."""
        near, _ = self._cable(node, towards)
        faults.set_silence(self._located([near]), True)
        self._record(Fault(*near, True, kind=FaultKind.ONE_WAY))

    def lose(self, node: str, towards: str, share: float) -> None:
        """Lose a share of the link's packets at random, in each direction."""
        if not 0 < share <= 1:
            raise InputError(f"a share of packets is above 0 and at most 1, not {share:g}")
        cable = self._cable(node, towards)
        faults.set_loss(self._located(cable), share)
        self._record(Fault(*cable[0], True, kind=FaultKind.LOSS, amount=f"{100 * share:g}%"))

    def limit_rate(self, node: str, towards: str, megabits: float, queue_ms: float = 100) -> None:
        """Let the node send this many Mbit/s on the link, from a queue that holds `queue_ms`."""
        if not (0.01 <= megabits <= 10_000 and 0 <= queue_ms <= 3000):
            raise InputError("a rate limit is 0.01 to 10,000 Mbit/s, with 0 to 3,000 ms of queue")
        near, _ = self._cable(node, towards)
        faults.limit_rate(self._located([near]), round(megabits * 1e6), queue_ms)
        amount = f"{megabits:g} Mbit/s, {queue_ms:g} ms of queue"
        self._record(Fault(*near, True, kind=FaultKind.RATE_LIMIT, amount=amount))

    def stall_queue(self, node: str, towards: str) -> None:
        """Hold all that the node sends on the link, as a hung driver does."""
        near, _ = self._cable(node, towards)
        faults.stall_queue(self._located([near]))
        self._record(Fault(*near, True, kind=FaultKind.STALLED_QUEUE))

    def stall_igp(self, name: str) -> None:
        """Freeze the router's IGP, zebra included. The kernel goes on forwarding."""
        if not (pids := self.node(name).processes(software.is_igp)):
            raise InputError(f"{name} runs no IGP")
        send_signal(pids, signal.SIGSTOP)
        self._record(Fault(name, "", True, kind=FaultKind.STALLED_IGP))

    def resume_igp(self, name: str) -> None:
        send_signal(self.node(name).processes(software.is_igp), signal.SIGCONT)
        stall = name, FaultKind.STALLED_IGP
        self.state.faults = [f for f in self.state.faults if (f.node, f.kind) != stall]
        store.save(self.name, self.state)

    def kill_sidestep(self, name: str, *, detector: bool = False) -> None:
        """SIGKILL to the router's daemon; with `detector`, to its other processes as well."""
        pids = self.sidestep_pids(name)
        pids += self.node(name).processes(software.is_helper) if detector else []
        if not pids:
            raise InputError(f"{name} runs no sidestep")
        # They are all stopped first, so that none can react to the end of another.
        send_signal(pids, signal.SIGSTOP)
        send_signal(pids, signal.SIGKILL)
        wait_gone(pids, 60)
        kind = FaultKind.KILLED_SIDESTEP if detector else FaultKind.KILLED_DAEMON
        self._record(Fault(name, "", True, kind=kind))

    def mend(self, node: str = "", towards: str = "") -> list[Fault]:
        """Mend one link; or a router, its processes and its links; or, with no name, everything."""
        names = [] if towards else [node] if node else list(self.network.attachments)
        cables = [self._cable(node, towards)] if towards else self._cables_of(names)
        places = {end for cable in cables for end in cable} | {End(name, "") for name in names}
        # A dead router's links come back only with the router.
        revived = self.dead_routers.intersection(names)
        mended = [
            fault
            for fault in self.state.faults
            if End(fault.node, fault.interface) in places
            and (fault.node in revived or not fault.dead_router)
        ]
        self.state.faults = [fault for fault in self.state.faults if fault not in mended]
        self._mend_links(mended)
        for name in revived:
            send_signal(self.nodes[name].processes(), signal.SIGCONT)
        for fault in mended:
            if fault.kind is FaultKind.STALLED_IGP:
                self.resume_igp(fault.node)
            elif fault.kind in _KILLS and not self.sidestep_pids(fault.node):
                self.start_sidestep(fault.node)
        store.save(self.name, self.state)
        return mended

    def _mend_links(self, mended: list[Fault]) -> None:
        def healed(silent: bool, *kinds: FaultKind) -> list[tuple[Node, str]]:
            gone, left = (
                {e for f in among if f.silent == silent and f.kind in kinds for e in self._ends(f)}
                for among in (mended, self.state.faults)
            )
            return self._located(sorted(gone - left))

        faults.remove_queue(healed(True, *_QUEUES))
        faults.set_loss(healed(True, FaultKind.LOSS), 0)
        faults.set_silence(healed(True, FaultKind.CUT, FaultKind.ONE_WAY), False)
        plugged = healed(False, FaultKind.CUT)
        faults.set_carrier(plugged, True)
        self._restore_host_routes({node.name for node, _ in plugged})

    def _ends(self, fault: Fault) -> tuple[End, ...]:
        """The ports that a link's fault acts on."""
        cable = self._cable(fault.node, fault.interface)
        return cable if fault.kind in (FaultKind.CUT, FaultKind.LOSS) else cable[:1]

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

    @property
    def broken_ends(self) -> set[End]:
        """Both ends of each cable over which the IGP can keep no adjacency."""
        broken = (fault for fault in self.state.faults if fault.ends_adjacency)
        return {end for fault in broken for end in self._cable(fault.node, fault.interface)}

    @property
    def dead_routers(self) -> set[str]:
        return {fault.node for fault in self.state.faults if fault.dead_router}

    def describe_fault(self, fault: Fault) -> str:
        place = self.describe(fault.node, fault.interface) if fault.interface else fault.node
        details = filter(None, (fault.kind.replace("-", " "), fault.amount))
        return place if fault.kind is FaultKind.CUT else f"{place} ({': '.join(details)})"
