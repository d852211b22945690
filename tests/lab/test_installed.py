"""Installed outside the checkout, sidestep does the same job."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.lab.daemon_support import file_ring, status, wait_state
from tests.support import ROOT, eventually

pytestmark = pytest.mark.lab


def run(*words, **options):
    result = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, check=False, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def environment(folder):
    """A new venv that borrows this one's packages, but not its editable sidestep."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    own = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    (own / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin"


def test_a_wheel_and_a_git_url_give_a_working_daemon(tmp_path):
    source = tmp_path / "source"
    for name in ("core", "daemon"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    author = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "Test"]):
        run("git", *words, cwd=source)
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    run(sys.executable, "-m", "pip", "wheel", *offline, "-w", tmp_path, source)
    origins = {"r1": next(tmp_path.glob("*.whl")), "r2": f"git+file://{source}"}

    commands = {}
    for router, origin in origins.items():
        python = environment(tmp_path / router) / "python"
        run(python, "-m", "pip", "install", "--ignore-installed", *offline, origin, cwd=tmp_path)
        where = run(python, "-c", "import sidestep.core as c; print(c.__file__)", cwd=tmp_path)
        assert where.startswith(str(tmp_path / router))
        commands[router] = python.with_name("sidestep")
    for data in (ROOT / "daemon").glob("**/data/*"):
        assert next((tmp_path / "r1").glob(f"lib/*/*/sidestep/{data.relative_to(ROOT)}"), None)

    with file_ring(tmp_path / "ring.csv", 4) as lab:
        for router, command in commands.items():
            lab.node(router).spawn("env", "-C", "/", command, "run", log="sidestep")
        lab.start_sidestep("r3", "r4")
        for router in lab.network.by_name:
            wait_state(lab, router, "ready")
        lab.cut("r1", "r2", silent=True)
        ping = "ping", "-c", "1", "-W", "1", "10.0.0.2"
        eventually(lambda: status(lab, "r2")["state"] == "pinned", "r2 has pinned")
        eventually(lambda: lab.run("r1", *ping, check=False).returncode == 0, "traffic goes round")
