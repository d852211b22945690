"""The alert rules on made-up series. A lab checks that the daemon exports what they name."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT

RULES, CASES = ROOT / "config/prometheus/alerts.yml", Path(__file__).with_name("alerts.yml")


@pytest.mark.skipif(not (shutil.which("promtool") or os.environ.get("CI")), reason="needs promtool")
def test_each_alert_fires_when_it_should():
    alerts = set(re.findall(r"alert: (\w+)", RULES.read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", CASES.read_text()))
    command = "promtool", "test", "rules", CASES
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
