"""Damage that keeps enough of a file's shape to reach the code behind the first check."""

import json
import re

VALUES = [None, True, -1, 0, 1.5, 2**32, 10**30, float("nan"), "", "x", "\x1b[2J", "\ud800", [], {}]
VALUES += [
    "10.0.0.1",
    "10.0.0.1/33",
    "::/0",
    "255.0.255.0",
    "0.0.0.0",
    [[]],
    [{}],
    {"": None},
    ["x"],
]
WORDS = [b"", b"0", b"-1", b"1.5", b"4294967296", b"9" * 5000, b"1e999", b"nan", b"\x1b[2J", b'"']
WORDS += [b"256.0.0.1", b"10.0.0.1/33", b"::/129", b"255.0.255.0", "²٣\u202e".encode(), b"[", b"#"]
_WORD = re.compile(rb"[\w./:-]+|[0-9]+")


def mutate(data, random):
    for _ in range(random.choice((1, 1, 1, 2, 4))):
        if not data:
            break
        if b"\0" in data:
            change = random.choice((_byte, _byte, _byte, _byte, _cut))
        elif data.startswith((b"{", b"[{")) and random.random() < 0.9:
            change = _json
        else:
            change = random.choice((_line, _line, _word, _word, _word, _byte, _cut))
        data = change(data, random)
    return data


def _cut(data, random):
    return data[: random.randrange(len(data))]


def _byte(data, random):
    place = random.randrange(len(data))
    value = random.choice((0, 1, 0x7F, 0xFF, random.randrange(256), data[place] ^ 1))
    return data[:place] + bytes([value]) + data[place + 1 :]


def _line(data, random):
    lines = data.split(b"\n")
    start = random.randrange(len(lines))
    lines[start : start + random.choice((0, 1, 1, 5))] = random.choice(([], [random.choice(lines)]))
    return b"\n".join(lines)


def _word(data, random):
    word = _WORD.search(data, random.randrange(len(data)))
    other = _WORD.search(data, random.randrange(len(data)))
    if not word or not other:
        return data
    new = random.choice((random.choice(WORDS), other[0]))
    return data[: word.start()] + new + data[word.end() :]


def _json(data, random):
    try:
        top, end = json.JSONDecoder().raw_decode(text := data.decode())
    except (ValueError, RecursionError):
        return _word(data, random)
    places, holders = [], [top]
    for holder in holders:
        for key in holder if isinstance(holder, dict) else range(len(holder)):
            places.append((holder, key))
            if isinstance(holder[key], dict | list):
                holders.append(holder[key])
    if not places:
        return data
    holder, key = random.choice(places)
    donor, donor_key = random.choice(places)
    if random.random() < 0.25:
        del holder[key]
    else:
        holder[key] = random.choice(
            (random.choice(VALUES), json.loads(json.dumps(donor[donor_key])))
        )
    return (json.dumps(top) + text[end:]).encode()
