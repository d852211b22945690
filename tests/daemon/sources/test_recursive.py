"""What zebra and BIRD print of recursive routes. tests/lab has the real ones."""

from sidestep.core.fib.index import Block
from sidestep.daemon.sources import recursive

ZEBRA_LIST = """\
Codes: K - kernel route, C - connected, S - static, R - RIP,
       > - selected route, * - FIB route, q - queued, r - rejected, b - backup

B>  32.0.0.0/24 [200/0] via 10.0.0.4 (recursive), weight 1, 00:00:09
  *                       via 10.64.5.1, eth2, weight 1, 00:00:09
                        via 10.0.0.2 (recursive), weight 1, 00:00:09
  *                       via 10.64.1.2, eth1, weight 1, 00:00:09
B   32.0.1.0/24 [200/0] via 10.0.0.2 (recursive), weight 1, 00:00:09
                          via 10.64.1.2, eth1, weight 1, 00:00:09
S>  32.0.1.0/24 [1/0] via 10.0.0.3 (recursive), weight 1, 00:00:09
  *                     via 10.64.1.2, eth1, weight 1, 00:00:09
B>* 32.0.2.0/24 [20/0] via 192.0.2.9, eth3, weight 1, 00:00:09
"""
ZEBRA_ENTRY = """\
Routing entry for 2001:db8::/32
  Known via "bgp", distance 200, metric 0
  Last update 00:00:09 ago
    fd00::4 (recursive), weight 1
      fe80::1, via eth2, weight 1

Routing entry for 2001:db8::/32
  Known via "static", distance 1, metric 0, best
  Last update 00:00:09 ago
    fd00::2 (recursive), weight 1
  *   fe80::2, via eth1, weight 1

"""
BIRD_ROUTES = """\
Table master4:
32.0.0.0/24          unicast [bgp1 10:00:00.000 from 10.0.0.2] * (100/11) [i]
\tvia 10.64.1.2 on eth1
\tType: BGP univ
\tBGP.next_hop: 10.0.0.2
32.0.1.0/24          unreachable [bgp2 10:00:00.000 from 10.0.0.4] * (100) [i]
\tType: BGP univ
\tBGP.next_hop: 10.0.0.4
32.0.2.0/24          unicast [static1 10:00:00.000] * (200)
\tvia 10.64.1.2 on eth1
\tType: static univ
"""


def test_zebra_counts_only_the_selected_routes_that_recurse():
    listed = {"32.0.0.0/24": ("10.0.0.2", "10.0.0.4"), "32.0.1.0/24": ("10.0.0.3",)}
    assert recursive.zebra_next_hops(ZEBRA_LIST) == listed
    assert recursive.zebra_next_hops(ZEBRA_ENTRY) == {"2001:db8::/32": ("fd00::2",)}
    assert recursive.zebra_next_hops("% Network not in table\n") == {}


def test_zebras_sign_ignores_its_clocks_and_the_igp():
    rows = "bgp  00:0{0}:00  00:00:0{0}  00:00:0{0}  {1}/0  0/0\n"
    rows += "ospf  00:01:00  00:00:01  00:00:01  {0}/0  0/0\n"
    first, later, changed = (
        recursive.zebra_sign(rows.format(*n)) for n in ((1, 5), (2, 5), (2, 6))
    )
    assert first == later != changed


def test_bird_names_the_static_protocols_to_ask():
    found = {"32.0.0.0/24": ("10.0.0.2",)}, {"32.0.2.0/24": "static1"}
    assert recursive.bird_next_hops(BIRD_ROUTES) == found
    static = "32.0.2.0/24\trecursive 10.0.0.3\n32.0.3.0/24\n\tvia 192.0.2.9\n"
    assert recursive.bird_static_next_hops(static) == {"32.0.2.0/24": ("10.0.0.3",)}


def test_a_block_is_asked_for_with_or_without_what_is_inside():
    blocks = Block("::/0", longer=False), Block("32.0.0.0/8", longer=True)
    zebra = ["show ipv6 route ::/0", "show ip route 32.0.0.0/8 longer-prefixes"]
    bird = ["show route ::/0 primary all", "show route where net ~ 32.0.0.0/8 primary all"]
    assert list(map(recursive.zebra_command, blocks)) == zebra
    assert list(map(recursive.bird_command, blocks)) == bird
