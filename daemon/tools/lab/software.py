"""What runs on a node: finding it on this machine, laying out its files, and starting it."""

from __future__ import annotations

import itertools
import os
import shlex
import shutil
import sys
from pathlib import Path

from sidestep.core.config import Config
from sidestep.core.errors import SetupError
from sidestep.daemon.tools.lab import configs
from sidestep.daemon.tools.lab.node import LOGS, Node, search_path
from sidestep.daemon.tools.lab.spec import Container, Network, Router, Software

BIRD_CONFIG = "/etc/bird/bird.conf"
SIDESTEP_CONFIG = "/etc/sidestep/sidestep.toml"
CHANGED_CONFIG = "/run/lab/sidestep.toml"
CONTROL_SOCKET = "/run/sidestep/control.sock"
HISTORY = Config.history
SIDESTEP = (sys.executable, "-P", "-m", "sidestep.daemon")
_MEGABYTES, _MEGABYTES_WITH_SIDESTEP = 15, 60
_FRR_FOLDERS = ("/etc/frr", "/var/lib/frr", "/var/tmp/frr", "/run/frr")
_IGP_PROGRAMS = {
    "zebra",
    "mgmtd",
    "staticd",
    "bfdd",
    "bgpd",
    "isisd",
    "fabricd",
    "ospfd",
    "ospf6d",
    "bird",
}


def frr10_root() -> Path:
    return Path(os.environ.get("SIDESTEP_FRR10", "/var/cache/sidestep-frr10"))


def _frr_folder() -> Path | None:
    folders = map(Path, ("/usr/lib/frr", "/usr/libexec/frr", "/usr/local/sbin"))
    return next((folder for folder in folders if (folder / "zebra").exists()), None)


def lacking(network: Network) -> list[str]:
    """What this machine would need to run the network, each with the way to get it."""
    if sys.platform != "linux":
        return ["Linux"]

    def absent(*programs: str) -> bool:
        return not all(shutil.which(program, path=search_path()) for program in programs)

    used = {router.software for router in network.routers} if network.protocols else set()
    no_frr = absent("vtysh") or not _frr_folder()
    needs = {
        "root (use sudo)": os.geteuid() != 0,
        "iproute2 (apt install iproute2)": absent("ip", "tc"),
        "util-linux (apt install util-linux)": absent("unshare", "nsenter", "mount"),
        "FRR (apt install frr)": no_frr and bool(used & {Software.FRR, Software.FRR10}),
        "BIRD 2 (apt install bird2)": Software.BIRD in used and absent("bird"),
        f"FRR 10 in {frr10_root()} (run .ci/frr10)": Software.FRR10 in used
        and not (frr10_root() / "usr/lib/frr/zebra").exists(),
    }
    return [need for need, missing in needs.items() if missing]


def require(network: Network) -> None:
    if needs := lacking(network):
        raise SetupError(f"a lab needs {' and '.join(needs)}")
    words = Path("/proc/meminfo").read_text().split()
    available = int(words[words.index("MemAvailable:") + 1]) // 1024
    needed = sum(_MEGABYTES_WITH_SIDESTEP if r.sidestep else _MEGABYTES for r in network.routers)
    if needed > available:
        raise SetupError(
            f"{len(network.routers):,} routers need about {needed:,} MB of memory, and "
            f"{available:,} MB is available; `sidestep verify` checks a network without running it"
        )


def _frr_program(router: Router, name: str) -> list[str] | None:
    """The command for one of FRR's programs, if this version has it."""
    if router.software is not Software.FRR10:
        program = (_frr_folder() or Path()) / name
        return [str(program)] if program.exists() else None
    root = frr10_root()
    loader = next(root.glob("usr/lib/*-linux-*/ld-linux*.so.*"))
    program = root / ("usr/bin" if name == "vtysh" else "usr/lib/frr") / name
    return [str(loader), "--library-path", f"{loader.parent}:{loader.parent}/frr", str(program)]


def lay_out(
    node: Node, network: Network, router: Router | None, container: Container | None
) -> dict[str, Path]:
    """Write a node's files, and return the mounts that put them in place."""
    node.add_tool("sidestep", SIDESTEP)
    private = []
    frr = router is not None and router.software in (Software.FRR, Software.FRR10)
    if router:
        private += ["/etc/sidestep", HISTORY, *(_FRR_FOLDERS if frr else ())]
        private += ["/etc/bird", "/run/bird"] if router.software is Software.BIRD else []
    for inside in private:
        node.path(inside).mkdir(parents=True, exist_ok=True)
    if frr:
        node.write("/etc/frr/vtysh.conf", "service integrated-vtysh-config\n")
    if container:
        private += _copy_files(node, container, private)
    elif router:
        _write_configs(node, network, router)
    mounts = {inside: node.path(inside) for inside in private if not inside.startswith("/run/")}
    for inside in _FRR_FOLDERS if frr and network.protocols else ():
        for path in (node.path(inside), *node.path(inside).iterdir()):
            shutil.chown(path, "frr", "frr")
    if router and router.software is Software.FRR10:
        node.add_tool("vtysh", _frr_program(router, "vtysh") or [])
        mounts["/usr/share/yang"] = frr10_root() / "usr/share/yang"
    return mounts


def _copy_files(node: Node, container: Container, private: list[str]) -> list[str]:
    """Returns the paths that need a mount of their own."""
    mounts = []
    for source, given in container.files:
        inside = os.path.normpath(f"/{given.lstrip('/')}").replace("/var/run/", "/run/", 1)
        target = node.path(inside)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if Path(source).is_dir():
                shutil.copytree(source, target, dirs_exist_ok=True)
            else:
                shutil.copy(source, target)
        except OSError as error:
            raise SetupError(f"{node.name}: cannot copy {source} to {inside}: {error}") from None
        if not any(Path(inside).is_relative_to(folder) for folder in private):
            mounts.append(inside)
    return mounts


def _write_configs(node: Node, network: Network, router: Router) -> None:
    if router.sidestep:
        node.write(SIDESTEP_CONFIG, configs.sidestep_config(network, router.name))
    if router.software is Software.BIRD:
        node.write(BIRD_CONFIG, configs.bird_config(network, router.name))
    elif router.software is not Software.NONE:
        node.write("/etc/frr/frr.conf", configs.frr_config(network, router.name, addresses=False))


def igp_script(network: Network, router: Router) -> str:
    """Shell commands that start the router's IGP, and end once it has its config."""
    log = f"{LOGS}/igp.log"
    if router.software is Software.BIRD:
        bird = f"bird -c {BIRD_CONFIG} -s {configs.BIRD_SOCKET}"
        return f"set -e; {bird} -p; {bird} -f &"
    # FRR sizes its tables by the limit on open files, and logs as its own user.
    lines = ["set -e", "ulimit -S -n 1024", f"chmod 666 {log}", "cd /"]
    for daemon in ("mgmtd", "zebra", *configs.frr_daemons(network, router.name)):
        if program := _frr_program(router, daemon):
            options = ["-d", "-P", "0", "--log", f"file:{log}", "--log-level", "informational"]
            options += ["-s", "90000000"] if daemon == "zebra" else []
            lines.append(shlex.join([*program, *options]))
    return "\n".join([*lines, "vtysh -b"])


def is_igp(arguments: list[str]) -> bool:
    program = arguments[3] if arguments[1:2] == ["--library-path"] else arguments[0]
    return Path(program).name in _IGP_PROGRAMS


def is_detector(arguments: list[str]) -> bool:
    return any(argument.startswith("sidestep.daemon.detect") for argument in arguments)


def is_forwarder(arguments: list[str]) -> bool:
    return any(argument.startswith("sidestep.daemon.forwarder") for argument in arguments)


def is_helper(arguments: list[str]) -> bool:
    return is_detector(arguments) or is_forwarder(arguments)


def is_sidestep(arguments: list[str]) -> bool:
    names = [Path(argument).name for argument in arguments]
    return any(
        name in ("sidestep", "sidestep.daemon") and following == "run"
        for name, following in itertools.pairwise(names)
    )
