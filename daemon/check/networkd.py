"""Whether systemd-networkd would delete the routes and rules that it did not make."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from sidestep.daemon.check.finding import Findings, passed, warned

_FOLDERS = "etc/systemd", "run/systemd", "usr/local/lib/systemd", "usr/lib/systemd"
"""The first to have a file of some name hides it in the others."""
_KEYS = {"ManageForeignRoutes": "routes", "ManageForeignRoutingPolicyRules": "rules"}
_OFF = {"0", "no", "n", "false", "f", "off"}
_DROP_IN = "/etc/systemd/networkd.conf.d"


def inspect(root: Path = Path("/")) -> Findings:
    if not (root / "run/systemd/netif/state").exists():
        return
    settings = _settings(root)
    if not (managed := [key for key in _KEYS if settings.get(key, "yes").lower() not in _OFF]):
        yield passed("networkd", "it leaves other programs' routes and rules alone")
        return
    lines = "\\n".join(["[Network]", *(f"{key}=no" for key in _KEYS)])
    yield warned(
        "networkd",
        f"it deletes sidestep's {' and '.join(map(_KEYS.__getitem__, managed))} when it starts or "
        "sets up a link, and repairs are missing until the daemon has put them back",
        f"mkdir -p {_DROP_IN}\n"
        f"printf '{lines}\\n' > {_DROP_IN}/sidestep.conf\n"
        "systemctl restart systemd-networkd",
    )


def _settings(root: Path) -> dict[str, str]:
    """Those under [Network], in the main file and then in the drop-ins by name."""
    folders = [root / folder for folder in _FOLDERS]
    main = [path for folder in folders if (path := folder / "networkd.conf").exists()]
    drop_ins = {
        p.name: p for folder in folders[::-1] for p in folder.glob("networkd.conf.d/*.conf")
    }
    settings = {}
    for path in (*main[:1], *map(drop_ins.__getitem__, sorted(drop_ins))):
        section = ""
        with suppress(OSError):
            for line in map(str.strip, path.read_text(errors="replace").splitlines()):
                if line.startswith("["):
                    section = line
                elif section == "[Network]" and (match := re.fullmatch(r"(\w+)\s*=\s*(.*)", line)):
                    settings[match[1]] = match[2]
    return settings
