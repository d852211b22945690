"""One node of a lab: its namespaces, and the processes inside them.

A node is a sleeping *holder* process with network, mount and host-name namespaces of its own.
They have no name in the file system, so they go when the last process in them does, and nothing
outside the lab's folder changes. A process belongs to a node if it shares the holder's mount
namespace, which also finds the daemons that have detached themselves.
"""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sidestep.core.errors import SetupError

TOOLS = "/run/lab/bin"
LOGS = "/run/lab/log"
SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin:/usr/local/bin:/usr/bin:/bin"
_CLONE_NEWNET = 0x40000000
_SYSCTLS = {
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/igmp_max_memberships": 1024,
    "ipv6/conf/all/disable_ipv6": 0,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/accept_ra": 0,
    "ipv6/conf/all/keep_addr_on_down": 1,
}
_FORWARDING = {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}
_libc = ctypes.CDLL(None, use_errno=True)


def search_path() -> str:
    return f"{os.environ.get('PATH', '')}:{SYSTEM_PATH}".lstrip(":")


def _process_status(pid: int) -> list[bytes]:
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return []


def parent_of(pid: int) -> int:
    fields = _process_status(pid)
    return int(fields[1]) if fields else 0


class Holder(NamedTuple):
    pid: int
    started: int
    """In clock ticks since boot: tells the holder from a later process with its number."""

    @classmethod
    def of(cls, pid: int) -> Holder | None:
        fields = _process_status(pid)
        return cls(pid, int(fields[19])) if fields and fields[0] != b"Z" else None

    @property
    def alive(self) -> bool:
        return Holder.of(self.pid) == self


@dataclass
class Node:
    name: str
    folder: Path
    """Stands for the node's own part of the file system: its /run is `folder / "run"`."""
    holder: Holder = Holder(0, 0)  # noqa: RUF009 (immutable)
    environment: Mapping[str, str] = field(default_factory=dict)
    children: list[subprocess.Popen[Any]] = field(default_factory=list)

    def path(self, inside: str) -> Path:
        """Where a private file of the node is seen from outside."""
        return self.folder / inside.replace("/var/run/", "/run/", 1).lstrip("/")

    def write(self, inside: str, text: str, mode: int = 0o644) -> None:
        path = self.path(inside)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)

    def add_tool(self, name: str, command: Sequence[str]) -> None:
        self.write(f"{TOOLS}/{name}", f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n', 0o755)

    def begin(self, mounts: Mapping[str, Path], forwarding: bool) -> None:
        """Start the holder. `mounts` gives the source of each private path other than /run."""
        self.path(LOGS).mkdir(parents=True, exist_ok=True)
        self.path(LOGS).chmod(0o777)
        script = ["set -e", *_mount_script(self.folder, mounts)]
        script.append(f"echo {shlex.quote(self.name)} > /proc/sys/kernel/hostname")
        for key, value in (_SYSCTLS | {k: int(forwarding) for k in _FORWARDING}).items():
            script.append(f"[ ! -e /proc/sys/net/{key} ] || echo {value} > /proc/sys/net/{key}")
        script.append("cd /; exec sleep infinity > /dev/null 2>&1")
        process = subprocess.Popen(
            ["unshare", "--net", "--mount", "--uts", "sh", "-c", "\n".join(script)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"PATH": search_path()},
            start_new_session=True,
        )
        self.children.append(process)
        self.holder = Holder.of(process.pid) or Holder(process.pid, 0)

    def wait_begun(self) -> None:
        output = self.children[0].stdout
        assert output is not None
        with output:
            complaint = output.read().decode(errors="replace").strip()
        if complaint or not self.holder.alive:
            raise SetupError(f"cannot make the namespaces of {self.name}: {complaint}")

    def command(self, arguments: Iterable[object]) -> list[str]:
        """A command line that runs the arguments inside the node."""
        enter = ["nsenter", f"--target={self.holder.pid}", "--net", "--mount", "--uts"]
        # The working folder is looked up afresh, among the node's own mounts.
        shell = ["sh", "-c", 'cd "$1" 2> /dev/null; shift; exec "$@"', self.name, str(Path.cwd())]
        return [*enter, "--", *shell, *map(str, arguments)]

    def variables(self) -> dict[str, str]:
        inherited = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
        return {**inherited, "PATH": f"{TOOLS}:{search_path()}", **self.environment}

    def run(
        self, *arguments: object, check: bool = True, input: str = "", timeout: float = 120
    ) -> subprocess.CompletedProcess[str]:
        result = subprocess.run(
            self.command(arguments),
            input=input,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=self.variables(),
            timeout=timeout,
            check=False,
        )
        if check and result.returncode:
            complaint = (result.stderr or result.stdout).strip()
            raise SetupError(f"{self.name}: {shlex.join(map(str, arguments))} failed: {complaint}")
        return result

    def spawn(self, *arguments: object, log: str) -> subprocess.Popen[bytes]:
        """Start a process that adds its output to the named log, and ends with the lab."""
        with self.path(f"{LOGS}/{log}.log").open("ab") as output:
            process = subprocess.Popen(
                self.command(arguments),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self.variables(),
                start_new_session=True,
            )
        self.children.append(process)
        pass_on_niceness([process.pid])
        return process

    def log(self, name: str) -> str:
        path = self.path(f"{LOGS}/{name}.log")
        return path.read_text(errors="replace") if path.exists() else ""

    @contextmanager
    def namespace(self) -> Iterator[None]:
        """Put this thread in the node's network. Sockets opened meanwhile stay there."""
        with (
            Path("/proc/thread-self/ns/net").open("rb") as home,
            Path(f"/proc/{self.holder.pid}/ns/net").open("rb") as inside,
        ):
            try:
                _enter(inside.fileno())
                yield
            finally:
                _enter(home.fileno())

    def processes(self, wanted: Callable[[list[str]], bool] = lambda _: True) -> list[int]:
        """The processes, other than the holder, whose arguments are wanted."""
        found = []
        for pid in sorted(_members([self]) - {self.holder.pid}):
            with suppress(OSError):
                if wanted(os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")):
                    found.append(pid)
        return found


def _enter(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise SetupError(f"cannot enter a network namespace: {os.strerror(ctypes.get_errno())}")


def _mount_script(folder: Path, mounts: Mapping[str, Path]) -> Iterator[str]:
    """A mount point that the machine lacks is made on a private overlay of its parent."""
    scratch = folder / "overlays"
    scratch.mkdir(exist_ok=True)
    missing = [Path(inside) for inside in mounts if not Path(inside).exists()]
    parents = sorted({next(p for p in path.parents if p.exists()) for path in missing})
    if Path("/") in parents:
        raise SetupError("a lab cannot mount a file under a top-level folder that is not here")
    # Debian mounts /run with noexec, and the node's tools and scripts are there.
    yield shlex.join(["mount", "-n", "--bind", str(folder), str(folder)])
    yield shlex.join(["mount", "-n", "-o", "remount,bind,exec", str(folder)])
    yield shlex.join(["mount", "-n", "-t", "tmpfs", "lab", str(scratch)])
    for index, parent in enumerate(parents):
        upper, work = scratch / f"upper{index}", scratch / f"work{index}"
        yield shlex.join(["mkdir", str(upper), str(work)])
        yield shlex.join(["chmod", f"--reference={parent}", str(upper)])
        yield shlex.join(["cd", str(parent)])
        options = f"lowerdir=.,upperdir={upper},workdir={work}"
        yield shlex.join(["mount", "-n", "-t", "overlay", "-o", options, "lab", str(parent)])
    for inside, source in sorted(mounts.items()):
        if Path(inside) in missing:
            yield shlex.join(
                ["mkdir", "-p", inside if source.is_dir() else str(Path(inside).parent)]
            )
            if not source.is_dir():
                yield shlex.join(["touch", inside])
        yield shlex.join(["mount", "-n", "--bind", str(source), inside])
    yield "mount -n -t sysfs sysfs /sys"
    yield shlex.join(["mount", "-n", "--bind", str(folder / "run"), "/run"])


def _mount_namespace(pid: int | str) -> str:
    try:
        return str(Path(f"/proc/{pid}/ns/mnt").readlink())
    except OSError:
        return ""


def _members(nodes: Sequence[Node]) -> set[int]:
    spaces = {_mount_namespace(node.holder.pid) for node in nodes if node.holder.alive}
    # For an instant, a new holder still shares the namespace of whoever started it.
    spaces -= {"", _mount_namespace("self"), _mount_namespace(1)}
    pids = (int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit())
    members = {pid for pid in pids if _mount_namespace(pid) in spaces}
    return members | {c.pid for node in nodes for c in node.children if c.poll() is None}


def pass_on_niceness(pids: Iterable[int]) -> None:
    """Make `nice` work on a lab: the kernel shares the processors out among sessions first."""
    if niceness := os.nice(0):
        for pid in pids:
            with suppress(OSError):
                if os.getsid(pid) == pid:
                    Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def send_signal(pids: Iterable[int], number: signal.Signals) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def wait_gone(pids: Iterable[int], timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    left = list(pids)
    while (left := [pid for pid in left if Holder.of(pid)]) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not left


def destroy(nodes: Sequence[Node]) -> None:
    """End every process in the nodes, the holders last, and remove their files."""
    holders = {node.holder.pid for node in nodes if node.holder.alive}
    for _ in range(10):
        if not (others := _members(nodes) - holders):
            break
        send_signal(others, signal.SIGKILL)
        wait_gone(others, 3)
    send_signal(holders, signal.SIGKILL)
    wait_gone(holders, 10)
    for node in nodes:
        for child in node.children:
            child.wait()
            if child.stdout:
                child.stdout.close()
        shutil.rmtree(node.folder, ignore_errors=True)
