"""A daemon's own recording, replayed."""

import json

import pytest

from tests.lab.daemon_support import CONFIG, file_ring, own_routes, reload, status, wait_state
from tests.support import eventually, sidestep

pytestmark = pytest.mark.lab


def test_recording_starts_on_a_reload_without_a_write_and_replays(tmp_path):
    path = tmp_path / "recording"
    with file_ring(tmp_path / "ring.csv", 4) as lab:
        lab.start_sidestep()
        for name in lab.network.by_name:
            wait_state(lab, name, "ready")
        eventually(lambda: status(lab, "r1")["protected"] == 6, "all is proved")
        before, routes = status(lab, "r1"), own_routes(lab, "r1")
        reload(lab, "r1", f'record = "{path}"\n' + lab.node("r1").path(CONFIG).read_text())
        eventually(lambda: path.exists() and b"PlanInstalled" in path.read_bytes(), "it records")
        wait_state(lab, "r1", "ready")
        assert status(lab, "r1")["route_writes"] == before["route_writes"]
        assert own_routes(lab, "r1") == routes
        lab.cut("r1", "r2", silent=True)
        wait_state(lab, "r1", "pinned")
        lab.mend()
        wait_state(lab, "r1", "ready")
        lab.stop_sidestep("r1")
    assert json.loads(sidestep("replay", path, "--json").stdout)["differences"] == 0
    story = sidestep("replay", path).stdout
    assert "pinned: eth1 (r2, silence)" in story
    assert "stopped" in story
