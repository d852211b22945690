import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def analyze(*words):
    command = ["systemd-analyze", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_units_verify(tmp_path):
    for unit in (ROOT / "systemd").iterdir():
        installed = unit.read_text().replace("/usr/local/bin/sidestep", sys.executable)
        (tmp_path / unit.name).write_text(installed)
    result = analyze("verify", *tmp_path.iterdir())
    assert result.returncode == 0
    assert "sidestep" not in result.stderr


def test_the_daemons_exposure_is_3_or_better():
    report = analyze("security", "--offline=true", ROOT / "systemd" / "sidestep.service").stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0
