"""The findings that follow from text alone."""

from sidestep.daemon.check import running


def test_each_failed_tunnel_is_named_with_where_and_other_problems_once():
    tunnel = {"endpoint": "r2", "via": "r5", "address": "198.18.0.2", "last_seen": ""}
    tunnels = [
        tunnel | {"color": "blue", "proof": "failed", "last_seen": "r4"},
        tunnel | {"color": "red", "proof": "failed"},
        tunnel | {"color": "red", "proof": "proved", "endpoint": "r3"},
    ]
    problems = ["the blue tunnel to r2 fails: ...", "said before", "no probe has come back"]
    status = {"state": "ready", "real_time": True, "tunnels": tunnels, "problems": problems}
    first, second, other = running.inspect(status, ["said before"])
    assert (first.result, second.result) == ("failed", "failed")
    assert "blue tunnel to r2" in first.text and "last seen at r4" in first.text
    assert "red tunnel to r2" in second.text and "leave by r5" in second.text
    assert (other.result, other.text) == ("warning", "no probe has come back")
    assert list(running.inspect(status | {"tunnels": [], "problems": []}, [])) == []
