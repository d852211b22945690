"""sidestep's plugin for netlab, and the folder in which netlab finds it."""

from __future__ import annotations

from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.daemon.tools.containerlab import image
from sidestep.daemon.tools.containerlab.folder import Folder

_HERE = Path(__file__).parent
_TEMPLATE = "frr-clab.j2"


def install(parent: Path) -> Path:
    """Write the plugin with the source of its image, in place of any earlier one."""
    path = parent / "sidestep"
    if path.is_dir() and any(path.iterdir()) and not (path / _TEMPLATE).exists():
        raise InputError(f"{path} exists, and is not sidestep's plugin; name another folder")
    files = {name: item for name, item in image.image_files().items() if name.startswith("image/")}
    files |= {"plugin.py": _HERE / "plugin.py", _TEMPLATE: _HERE / "data" / _TEMPLATE}
    Folder("", files).write(path, force=True)
    return path
