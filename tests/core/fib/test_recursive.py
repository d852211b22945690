"""The index of prefixes, and the sieve."""

from ipaddress import ip_network

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.colors import ColorRanges
from sidestep.core.fib.index import Block, SortedPrefixes
from sidestep.core.fib.recursive.sieve import Mesh, Sieve
from sidestep.core.fib.routes import KernelRoute, Kind, Target


@st.composite
def prefixes(draw):
    """Few enough to nest and to repeat."""
    width, bits, length = (
        draw(st.sampled_from([32, 128])),
        draw(st.integers(0, 31)),
        draw(st.integers(0, 5)),
    )
    kind = ip_network("0.0.0.0/0" if width == 32 else "::/0").__class__
    return str(kind((bits << width - 5, length), strict=False))


def is_within(inner, outer):
    inner, outer = ip_network(inner), ip_network(outer)
    return inner.version == outer.version and inner.subnet_of(outer)


@given(
    st.lists(st.tuples(prefixes(), st.booleans(), st.booleans()), max_size=150), st.integers(1, 9)
)
def test_the_index_agrees_with_a_plain_set(steps, most):
    index, plain = SortedPrefixes(), set()
    for prefix, present, look in steps:
        assert index.set(prefix, present=present) == (present != (prefix in plain))
        (plain.add if present else plain.discard)(prefix)
        if look:
            assert set(index.within(Block(prefix, True))) == {
                p for p in plain if is_within(p, prefix)
            }
            wider = sorted(
                (p for p in plain if is_within(prefix, p)), key=lambda p: -int(p.split("/")[1])
            )
            assert index.matches(prefix) == wider
    blocks = [index.within(block) for block in index.blocks(most)]
    assert sorted(prefix for block in blocks for prefix in block) == sorted(plain)
    assert all(0 < len(block) <= most for block in blocks)


def route(prefix, protocol=186):
    return KernelRoute(254, prefix, 20, protocol, Target(Kind.UNICAST))


def test_the_sieve_leaves_out_all_of_the_bulk_or_none():
    known = frozenset({"0.0.0.0/0", "10.1.0.0/16", "10.2.0.0/16"})
    kept = [route("10.1.0.0/16", 12), route("10.1.1.0/24", 4), route("198.18.0.9/32", 12)]
    feed = [route(f"32.0.{n}.0/24") for n in range(11)]
    sieve, mesh = Sieve(ColorRanges()), Mesh(10, known)
    assert (sieve.sift(kept + feed[:10], mesh), sieve.clear) == (kept + feed[:10], None)
    assert sieve.passes(feed[10])

    assert (sieve.sift(feed + kept, mesh), sieve.left_out) == (kept, 11)
    assert sieve.clear == {"10.1.0.0/16", "10.2.0.0/16"}
    assert (sieve.passes(route("10.2.3.0/24")), sieve.clear) == (False, {"10.1.0.0/16"})
    assert sieve.passes(route("10.2.0.0/16", 12))

    assert sieve.sift(feed[:10], mesh) == []  # Not at once, when it hovers at the limit.
    assert (sieve.sift(feed[:9], mesh), sieve.clear) == (feed[:9], None)
