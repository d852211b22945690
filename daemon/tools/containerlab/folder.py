"""A testbed's files, held in memory until all of them are known and then written together."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from sidestep.core.errors import InputError


@dataclass
class Folder:
    topology_file: str
    files: dict[str, str | Path] = field(default_factory=dict)
    """By relative path: the text, or a file or folder to copy. Later entries win."""
    images: dict[str, str] = field(default_factory=dict)
    """The FRR image that each of the testbed's own images is built on."""
    routers: list[str] = field(default_factory=list)
    """The nodes that run sidestep."""
    notes: list[str] = field(default_factory=list)

    def write(self, path: Path, force: bool = False, inputs: Iterable[Path] = ()) -> None:
        """With `force`, each top-level file or folder replaces its namesake; the rest stays."""
        tops = sorted({Path(name).parts[0] for name in self.files})
        originals = [*inputs, *(item for item in self.files.values() if isinstance(item, Path))]
        try:
            _check_originals(path, tops, originals)
            check_free(path, force)
            # The files are put together elsewhere, since the target may lie inside what is copied.
            with tempfile.TemporaryDirectory() as stage:
                for name, content in self.files.items():
                    _put(Path(stage, name), content)
                path.mkdir(parents=True, exist_ok=True)
                for top in tops:
                    _remove(path / top)
                    shutil.move(Path(stage, top), path / top)
        except OSError as error:
            place = error.filename or path
            raise InputError(f"cannot write {path}: {place}: {error.strerror or error}") from None


def check_free(path: Path, force: bool) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; name a folder for the testbed")
    if not force and path.exists() and any(path.iterdir()):
        raise InputError(f"{path} is not empty; name a new folder, or overwrite it with --force")


def _check_originals(path: Path, tops: list[str], originals: list[Path]) -> None:
    replaced = {path.resolve() / top for top in tops}
    for original in map(Path.resolve, originals):
        if replaced & {original, *original.parents}:
            raise InputError(f"writing to {path} would replace {original}; name another folder")


def _put(target: Path, content: str | Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        target.unlink(missing_ok=True)
        target.write_text(content, encoding="utf-8")
    elif content.is_dir():
        shutil.copytree(content, target, ignore=_left_out, dirs_exist_ok=True)
    else:
        target.unlink(missing_ok=True)
        shutil.copy(content, target)


def _left_out(folder: str, names: list[str]) -> list[str]:
    """`copytree`'s own test for a dangling link also drops relative links that work."""
    return [name for name in names if name == "__pycache__" or not Path(folder, name).exists()]


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
