"""What the owner blocks stays blocked while links fail, and TCP through a firewall goes on.

`tests.benchmarks.blocks` compares what allowed traffic loses meanwhile with the IGP alone.
"""

import pytest

from tests.lab.blocks import through_each_change

pytestmark = pytest.mark.lab


def test_no_blocked_packet_arrives_and_tracked_connections_survive():
    leaks = {name: leaked for name, leaked, _ in through_each_change()}
    assert list(leaks.values()) == [{}] * 4, leaks
