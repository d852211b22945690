"""The settings that repairs need on the IGP's interfaces, and the record that undoes them.

The old values go to a file before anything changes, so `cleanup` can restore them after a crash.
"""

from __future__ import annotations

import json
import os
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from sidestep.core.errors import SetupError

STATE_FOLDER = Path("/run/sidestep")
_SO_NETNS_COOKIE = 71
_STRICT, _LOOSE = "1", "2"


def _read(path: str) -> str:
    # A score of these are read each second, and through pathlib each costs several times as much.
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, 256).decode().strip()
        finally:
            os.close(descriptor)
    except OSError:
        return ""


def _path(family: int, interface: str, name: str) -> str:
    return f"/proc/sys/net/ipv{family}/conf/{interface}/{name}"


def setting(family: int, interface: str, name: str) -> str:
    """A setting's value, or nothing if the interface or the address family is absent."""
    return _read(_path(family, interface, name))


def _write(family: int, interface: str, name: str, value: str) -> None:
    try:
        Path(_path(family, interface, name)).write_text(value)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise SetupError(
            f"cannot set net.ipv{family}.conf.{interface}.{name}={value}: {error.strerror}; "
            "set it yourself, or let sidestep write /proc/sys/net"
        ) from None


def strict_filter(interface: str) -> str:
    """The sysctl that makes the interface's reverse-path filter strict, if it is."""
    value, name = max((setting(4, name, "rp_filter"), name) for name in ("all", interface))
    return f"the sysctl net.ipv4.conf.{name}.rp_filter=1" if value == _STRICT else ""


def hidden_next_hops() -> str:
    """Why the kernel's routes cannot be followed, if so."""
    if _read("/proc/sys/net/ipv4/nexthop_compat_mode") != "0":
        return ""
    return (
        "there are no repairs, since the kernel hides the next hops of zebra's routes; "
        "set the sysctl net.ipv4.nexthop_compat_mode=1"
    )


def needed(interface: str, *, loosen: bool) -> list[tuple[int, str, str]]:
    """What must change on an interface, as (family, setting, value).

    Repaired packets arrive from the wrong side, but only its operator may `loosen` a link's filter.
    """
    changes = []
    if loosen and strict_filter(interface):
        changes.append((4, "rp_filter", _LOOSE))
    # Without this, the kernel goes on using a route whose link has no carrier.
    for family in (4, 6):
        if setting(family, interface, "ignore_routes_with_linkdown") == "0":
            changes.append((family, "ignore_routes_with_linkdown", "1"))
    return changes


def needed_on_own_device(name: str) -> Iterator[tuple[int, str, str]]:
    if setting(4, name, "forwarding") == "0":
        yield 4, "forwarding", "1"
    if strict_filter(name):
        yield 4, "rp_filter", _LOOSE
    if setting(6, name, "disable_ipv6") == "1" and setting(6, "all", "disable_ipv6") == "0":
        yield 6, "disable_ipv6", "0"


def prepare_own_device(name: str) -> None:
    """These settings go with the device, so they need no record."""
    for family, key, value in needed_on_own_device(name):
        _write(family, name, key, value)


def _namespace_cookie() -> int:
    """Unlike its inode, a namespace's cookie is never used again. Linux before 5.14 has none."""
    with socket.socket(socket.AF_UNIX) as sock, suppress(OSError):
        return int.from_bytes(sock.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8), "little")
    return 0


class Sysctls:
    def __init__(self) -> None:
        inode = Path("/proc/self/ns/net").stat().st_ino
        self._file = STATE_FOLDER / f"sysctls-{inode}.json"
        self._cookie = _namespace_cookie()
        self._changed: dict[tuple[int, str, str], tuple[str, str]] = {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self._file.read_text())
            if record["namespace"] == self._cookie:
                self._changed = {(f, i, n): (old, new) for f, i, n, old, new in record["changed"]}

    def prepare(self, interfaces: Iterable[str], *, loosen: bool) -> None:
        if not loosen and (loosened := [key for key in self._changed if key[2] == "rp_filter"]):
            self._undo(loosened)
            self._save()
        changes = [(f, i, key, new) for i in interfaces for f, key, new in needed(i, loosen=loosen)]
        if not changes:
            return
        for family, interface, name, value in changes:
            self._changed[family, interface, name] = setting(family, interface, name), value
        self._save()
        for change in changes:
            _write(*change)

    def restore(self) -> int:
        """Undo each change that nobody has overruled since, and return how many there were."""
        restored = self._undo(list(self._changed))
        self._file.unlink(missing_ok=True)
        return restored

    def _undo(self, keys: Iterable[tuple[int, str, str]]) -> int:
        restored = 0
        for key in keys:
            old, new = self._changed.pop(key)
            if setting(*key) == new != old:
                _write(*key, old)
                restored += 1
        return restored

    def _save(self) -> None:
        changed = [[*key, *values] for key, values in self._changed.items()]
        draft = self._file.with_suffix(".new")
        try:
            STATE_FOLDER.mkdir(exist_ok=True)
            draft.write_text(
                json.dumps({"version": 1, "namespace": self._cookie, "changed": changed})
            )
            draft.replace(self._file)
        except OSError as error:
            raise SetupError(f"cannot write {self._file}: {error.strerror}") from None
