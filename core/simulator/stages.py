"""How long work is handed out. `core` starts no process, so whoever can do that passes it in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_BATCHES = 64


class Mapper(Protocol):
    """Like `map` over `range(count)`, with results in order. It may call `work` in forked copies
    of the process: all that `work` changes may be lost, and its results must pickle."""

    def __call__(self, work: Callable[[int], _Result], count: int, /) -> Iterator[_Result]: ...


def one_by_one(work: Callable[[int], _Result], count: int) -> Iterator[_Result]:
    return map(work, range(count))


class Stages:
    def __init__(self, progress: Progress | None = None, mapper: Mapper | None = None) -> None:
        self._progress = progress or (lambda *_: None)
        self._mapper = mapper or one_by_one

    def run(
        self, name: str, work: Callable[[Sequence[_Item]], _Result], items: Sequence[_Item]
    ) -> Iterator[_Result]:
        """The result of each batch of the items, in order."""
        size = len(items) // _BATCHES + 1
        starts = range(0, len(items), size)
        results = self._mapper(lambda n: work(items[starts[n] : starts[n] + size]), len(starts))
        self._progress(name, 0, len(items))
        for start, result in zip(starts, results, strict=True):
            yield result
            self._progress(name, min(start + size, len(items)), len(items))
