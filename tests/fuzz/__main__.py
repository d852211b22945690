"""Fuzz one parser with atheris (`pip install atheris`).

    python -m tests.fuzz PARSER [SECONDS [FOLDER]]

It stops at the first traceback, at an input that takes ten seconds, or at 2 GB of memory, and
leaves that input in FOLDER. Files that are already in FOLDER/PARSER are further seeds.
"""

import random
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sidestep"]):
    from sidestep.daemon.formats import registry  # noqa: F401
    from tests.fuzz.mutate import mutate
    from tests.fuzz.targets import TARGETS


def mutator(data, max_size, seed):
    chance = random.Random(seed)
    if chance.random() < 0.4:
        return atheris.Mutate(data, max_size)
    return mutate(data, chance)[:max_size]


def main(name="", seconds="180", folder=""):
    if name not in TARGETS:
        sys.exit(f"{__doc__}\nThe parsers: {' '.join(TARGETS)}")
    corpus = Path(folder or tempfile.mkdtemp(prefix="sidestep-fuzz-"), name)
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = TARGETS[name].seeds()
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = {
        "max_total_time": seconds,
        "max_len": max(map(len, seeds)) + 8000,
        "timeout": 10,
        "rss_limit_mb": 2048,
        "artifact_prefix": f"{corpus}-",
        "print_final_stats": 1,
    }
    arguments = [name, str(corpus), *(f"-{key}={value}" for key, value in options.items())]
    atheris.Setup(arguments, TARGETS[name].check, custom_mutator=mutator)
    atheris.Fuzz()


main(*sys.argv[1:])
