"""Brings a lab up, runs programs in its nodes, and takes it down again.

Starting goes in four steps: write each node's files, make its namespaces, wire the links, and start
the IGP and sidestep. A lab that is interrupted on the way removes itself, even after SIGKILL.
"""

from __future__ import annotations

import itertools
import os
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn, Self

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.tools.lab import configs, software, store, wiring
from sidestep.daemon.tools.lab.node import (
    Node,
    destroy,
    parent_of,
    pass_on_niceness,
    send_signal,
    wait_gone,
)
from sidestep.daemon.tools.lab.spec import Network, Software

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_serial = itertools.count(1)


class BareLab:
    """As a context manager, it is up inside the block and gone after it, however that ends.

    `starting` alone leaves it running for `attach` to find. Nothing here waits for convergence.
    """

    def __init__(self, network: Network, name: str = "", *, sidestep: bool = True) -> None:
        """With `sidestep` false, the daemons are configured but wait for `start_sidestep`."""
        self.network = network
        self.name = name or f"temporary-{os.getpid()}-{next(_serial)}"
        self.folder = store.folder(self.name)
        self.state = store.State(network)
        self.report: Callable[[str], None] = lambda _: None
        """Is told what the lab is doing, or waiting for."""
        self._autostart = sidestep
        self._cleanup = ExitStack()
        self.nodes = {wiring.SWITCH: Node(wiring.SWITCH, self.folder / wiring.SWITCH)}
        for position, node in enumerate(network.nodes):
            # A socket's path holds 107 characters.
            folder = self.folder / "nodes" / (node.name if len(node.name) < 30 else f"_{position}")
            environment = dict(node.container.environment) if node.container else {}
            self.nodes[node.name] = Node(node.name, folder, environment=environment)

    @classmethod
    def attach(cls, name: str) -> Self:
        state = store.load(name)
        lab = cls(state.network, name)
        lab.state = state
        for node, holder in state.holders.items():
            lab.nodes[node].holder = holder
        return lab

    @property
    def running(self) -> bool:
        return all(node.holder.alive for node in self.nodes.values())

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.starting())
            stack.callback(self.down)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Bring the lab up. It outlives the block, unless that ends in an error or a signal."""
        software.require(self.network)
        store.root().mkdir(mode=0o700, parents=True, exist_ok=True)
        with exiting_on_signals():
            try:
                self.folder.mkdir(parents=True)
            except FileExistsError:
                raise InputError(
                    f"a lab named {self.name} exists; choose another name, or remove it with "
                    f"`sidestep lab down {self.name}`"
                ) from None
            try:
                with _janitor(self.name):
                    self._build()
                    yield
            except BaseException:
                self.down()
                raise

    def _build(self) -> None:
        network = self.network
        self.report(f"Making {len(network.nodes)} nodes and {len(network.links)} links")
        umask = os.umask(0o022)
        try:
            mounts = {
                node.name: software.lay_out(
                    self.nodes[node.name], network, network.by_name.get(node.name), node.container
                )
                for node in network.nodes
            }
            for name, node in self.nodes.items():
                node.begin(mounts.get(name, {}), forwarding=name in network.by_name)
                self.state.holders[name] = node.holder
        finally:
            os.umask(umask)
        store.save(self.name, self.state)
        for node in self.nodes.values():
            node.wait_begun()
        wiring.wire(network, self.nodes)
        containers = {node.name: node.container for node in network.nodes if node.container}
        for name, container in containers.items():
            if container.command:
                self.nodes[name].spawn(*container.command, log="container")
        for name, container in containers.items():
            for command in container.setup:
                with suppress(subprocess.TimeoutExpired):
                    self.nodes[name].spawn(*command, log="container").wait(10)
        own = [router for router in network.routers if not router.container]
        sources = {r.name: r.sidestep.source for r in own if r.sidestep and self._autostart}
        # A capture has the whole database only if it hears the adjacencies come up.
        if listeners := [name for name, source in sources.items() if source == "capture"]:
            self.start_sidestep(*listeners)
            self._wait_listening(listeners)
        if own:
            self.report(f"Starting {network.igp_title} on {len(own)} routers")
            self.start_igp(*(router.name for router in own))
        if others := [name for name in sources if name not in listeners]:
            self.start_sidestep(*others)

    def _wait_listening(self, names: list[str]) -> None:
        """Until each daemon has its control socket, and a packet socket for every protocol."""
        deadline = time.monotonic() + 120
        for name in names:
            sockets = Path(f"/proc/{self.nodes[name].holder.pid}/net/packet")
            while not (self.control_socket(name).exists() and " 0003 " in sockets.read_text()):
                if time.monotonic() > deadline or self.nodes[name].children[-1].poll() is not None:
                    raise SetupError(f"{name}: sidestep did not start:\n{self.log(name)[-1500:]}")
                time.sleep(0.05)

    def down(self) -> None:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
        try:
            destroy(list(self.nodes.values()))
            remove_folder(self.name)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def node(self, name: str) -> Node:
        if name not in self.nodes:
            known = [node.name for node in self.network.nodes]
            listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
            raise InputError(f"the lab has no node named {name!r}; it has {listed}")
        return self.nodes[name]

    def run(
        self, name: str, *arguments: object, check: bool = True, input: str = ""
    ) -> subprocess.CompletedProcess[str]:
        return self.node(name).run(*arguments, check=check, input=input)

    def namespace(self, name: str) -> AbstractContextManager[None]:
        return self.node(name).namespace()

    def vtysh(self, name: str, *commands: str) -> str:
        return self.run(name, "vtysh", *(f"--command={command}" for command in commands)).stdout

    def log(self, name: str, which: str = "sidestep") -> str:
        """`sidestep`, `igp`, or `container` for all that a container's commands print."""
        return self.node(name).log(which)

    def control_socket(self, name: str) -> Path:
        return self.node(name).path(software.CONTROL_SOCKET)

    def histories(self) -> list[Path]:
        """The files of each router's history."""
        folders = (self.node(name).path(software.HISTORY) for name in self.network.by_name)
        return [file for folder in folders for file in sorted(folder.glob("history*.jsonl"))]

    def igp_socket(self, name: str) -> Path:
        """FRR's folder of vty sockets, or BIRD's control socket."""
        bird = self.network.by_name[name].software is Software.BIRD
        return self.node(name).path(configs.BIRD_SOCKET if bird else configs.FRR_SOCKETS)

    def start_igp(self, *names: str) -> None:
        """Start the IGP of the named routers, or of all, side by side."""
        starting = {}
        for router in (self.network.by_name[name] for name in names or self.network.by_name):
            if self.network.protocols and router.software is not Software.NONE:
                script = software.igp_script(self.network, router)
                starting[router.name] = self.nodes[router.name].spawn("sh", "-c", script, log="igp")
        for name, process in starting.items():
            if process.wait():
                raise SetupError(f"{name}: the IGP did not start:\n{self.log(name, 'igp')[-1500:]}")
            pass_on_niceness(self.nodes[name].processes(software.is_igp))

    def stop_igp(self, name: str, kill: bool = False) -> None:
        _end(self.node(name).processes(software.is_igp), kill, f"the IGP of {name}")

    def start_sidestep(self, *names: str, methods: Sequence[str] = ()) -> None:
        """Start the daemon on the named routers, or on all that have one configured.

        With `methods`, it runs on a copy of its config that allows only those repair methods.
        """
        for name in names or [router.name for router in self.network.routers if router.sidestep]:
            node, config = self.node(name), software.SIDESTEP_CONFIG
            text = node.path(config).read_text() if node.path(config).exists() else ""
            if methods:
                config, text = software.CHANGED_CONFIG, configs.with_methods(text, methods)
                node.write(config, text)
            node.spawn(*software.SIDESTEP, "run", *["-c", config] * bool(text), log="sidestep")

    def sidestep_pids(self, name: str) -> list[int]:
        """The daemon, and any helpers that it has forked."""
        return self.node(name).processes(software.is_sidestep)

    def stop_sidestep(self, *names: str, kill: bool = False) -> None:
        """SIGTERM or SIGKILL to the daemon of the named routers, or of all; waits for the end."""
        pids = [pid for name in names or self.network.by_name for pid in self.sidestep_pids(name)]
        helpers = {pid for pid in pids if parent_of(pid) in pids}
        _end([pid for pid in pids if kill or pid not in helpers], kill, "sidestep")


def _end(pids: list[int], kill: bool, what: str) -> None:
    send_signal(pids, signal.SIGKILL if kill else signal.SIGTERM)
    if not wait_gone(pids, 60):
        raise SetupError(f"{what} did not stop within a minute")


def remove_folder(name: str) -> None:
    shutil.rmtree(store.folder(name), ignore_errors=True)
    with suppress(OSError):
        store.root().rmdir()


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack, as Ctrl-C does."""

    def leave(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        for number in _ENDING_SIGNALS[1:]:
            main = threading.current_thread() is threading.main_thread()
            if main and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def _janitor(name: str) -> Iterator[None]:
    """A process that removes the lab if this one is killed outright within the block."""
    command = ["sh", "-c", 'read -r _; exec "$@"', "sh", *software.SIDESTEP, "lab", "down", name]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as process:
        try:
            yield
        finally:
            process.kill()
