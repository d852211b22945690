"""The datagrams between detectors, whole and damaged."""

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.detector import messages as m
from sidestep.daemon.detector.datagrams import decode, encode
from tests.core.detector.bench import WEST, Bench

WORD, FROM = st.integers(0, 2**32 - 1), st.just(WEST)
ADDRESS = st.sampled_from(["10.2.0.1", "fe80::1"])
PREFIX = st.sampled_from(["0.0.0.0/0", "10.0.0.3/32", "::/0", "fd00:1::/64", "fd00::3/128"])
QUESTION = st.builds(m.Question, PREFIX, WORD, st.integers(0, 255))
ANSWER = st.builds(m.Answer, PREFIX, WORD, st.frozensets(WORD, max_size=4))
DATAGRAM = st.one_of(
    st.builds(m.Alert, FROM, WORD, WORD, st.booleans()),
    *(
        st.builds(kind, FROM, ADDRESS, st.lists(entry, min_size=1).map(tuple), st.booleans())
        for kind, entry in ((m.Questions, QUESTION), (m.Answers, ANSWER))
    ),
).filter(lambda message: len(list(encode(message))) == 1)


@given(DATAGRAM)
def test_a_datagram_reads_back_and_a_cut_one_gives_no_half_entry(message):
    [data] = encode(message)
    assert (type(decode(WEST, data)), decode(WEST, data)) == (type(message), message)
    for part in filter(None, (decode(WEST, data[:n]) for n in range(len(data)))):
        assert part.entries == message.entries[: len(part.entries)]
    assert decode(WEST, b"\2" + data[1:]) is decode(WEST, data + b"\0") is None


def test_many_entries_are_spread_over_datagrams_that_fit_a_link():
    entries = tuple(m.Question(f"fd00::{n:x}/128", n, 64) for n in range(1, 200))
    datagrams = list(encode(m.Questions(WEST, "fe80::1", entries)))
    assert max(map(len, datagrams)) <= 1232
    assert tuple(entry for data in datagrams for entry in decode(WEST, data).entries) == entries


@given(st.lists(st.tuples(DATAGRAM, st.integers(0, 999), st.integers(0, 255)), max_size=12))
def test_no_damage_upsets_the_detector_or_moves_its_traffic(damaged):
    bench = Bench.filing(["0.0.0.0/0", "10.0.0.3/32"], probing=False).run(0.1)
    before = bench.way()
    for message, at, byte in damaged:
        data = bytearray(*encode(message))
        data[at % len(data)] = byte
        bench.handle(*filter(None, [decode(WEST, bytes(data))]))
        assert bench.run(0.01).way() == before
    assert all(all(encode(reply)) for reply in bench.run(1).seen(m.Datagram))
    assert not bench.kernel.rule
