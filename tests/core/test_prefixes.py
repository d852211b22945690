from ipaddress import ip_network

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.prefixes import PrefixIndex, prefix_bits

networks = st.builds(
    lambda kind, top, length: ip_network(
        (f"{top}.0.0.{top}" if kind == 4 else f"{top:02x}00::{top:x}", min(length, kind * 32 - 96)),
        strict=False,
    ),
    st.sampled_from([4, 7]),
    st.sampled_from([0, 1, 64, 128, 129, 255]),
    st.sampled_from([0, 1, 2, 7, 8, 31, 32, 128]),
)


@given(st.sets(networks, max_size=20), networks)
def test_the_index_agrees_with_ipaddress(known, asked):
    index = PrefixIndex(map(str, known))
    family = sorted((n for n in known if n.version == asked.version), key=lambda n: -n.prefixlen)
    assert index.matches(str(asked)) == [str(n) for n in family if asked.subnet_of(n)]
    others = [n for n in family if n != asked]
    assert index.covering(str(asked)) == [str(n) for n in others if asked.subnet_of(n)]
    assert index.has_more_specific(str(asked)) == any(n.subnet_of(asked) for n in others)


def test_an_address_is_its_host_route():
    assert prefix_bits("10.0.0.1") == prefix_bits("10.0.0.1/32") == (32, 0x0A000001, 32)
    assert prefix_bits("::1") == (128, 1, 128)
