"""The index of prefixes."""

from ipaddress import ip_network

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.fib.index import Block, SortedPrefixes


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
