"""The daemon's end of the forwarder's process, which it starts again whenever that has ended."""

from __future__ import annotations

import os
from collections import Counter

from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import FORWARDER_DEVICE
from sidestep.core.forwarder.messages import Fate, ForwarderOrder, ForwarderReport
from sidestep.daemon.children.handle import Child, spawn
from sidestep.daemon.kernel.tun import open_tun


class ForwarderHandle:
    def __init__(self) -> None:
        self.error = ""
        """Why there is no forwarder."""
        self._process: Child | None = None
        self._orders: dict[type[object], ForwarderOrder] = {}
        self._report = ForwarderReport({}, ())
        self._earlier: Counter[Fate] = Counter()

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def packets(self) -> Counter[Fate]:
        return self._earlier + Counter(self._report.packets)

    @property
    def unheard(self) -> tuple[tuple[int, str], ...]:
        return self._report.unheard

    def start(self) -> None:
        try:
            tun = open_tun(FORWARDER_DEVICE)
        except SetupError as error:
            self.error = str(error)
            return
        try:
            self._process = spawn("sidestep.daemon.forwarder.process", [], [tun])
        finally:
            os.close(tun)
        self.error = ""
        self._process.listen(self._take, self.stop)
        for order in self._orders.values():
            self._process.order(order)

    def order(self, order: ForwarderOrder) -> None:
        self._orders[type(order)] = order
        if self._process:
            self._process.order(order)

    def stop(self) -> None:
        if self._process:
            self._process.stop()
        self._process, self._earlier, self._report = None, self.packets, ForwarderReport({}, ())

    def _take(self, report: ForwarderReport) -> None:
        self._report = report
