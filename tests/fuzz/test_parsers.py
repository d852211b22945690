"""The fuzzer's checks and mutations, seeded and short."""

import random

import pytest

from tests.fuzz.mutate import mutate
from tests.fuzz.targets import TARGETS

BYTES_EACH = 300_000


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_file_is_refused_or_gives_a_sound_database(name):
    seeds, check = TARGETS[name].seeds(), TARGETS[name].check
    assert seeds
    rounds = max(30, min(200, BYTES_EACH * len(seeds) // sum(map(len, seeds))))
    chance = random.Random(name)
    for _ in range(30 if name == "live" else rounds):
        check(mutate(chance.choice(seeds), chance))
