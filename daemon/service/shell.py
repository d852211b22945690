"""The daemon's one loop: it hands events to the controller, and carries out the actions.

It decides nothing. Everything else only posts events, so nothing here needs a lock.
"""

from __future__ import annotations

import asyncio
import time
from collections import deque
from collections.abc import Awaitable
from functools import partial

from sidestep.core.config import Config
from sidestep.core.control import actions, events
from sidestep.core.control.computer import Computer
from sidestep.core.control.controller import Controller
from sidestep.core.control.status import State, state_of
from sidestep.core.errors import SetupError
from sidestep.core.fib.paths import Path
from sidestep.core.forwarder.messages import Avoid, Forward
from sidestep.daemon.children.handle import Child
from sidestep.daemon.children.priority import is_real_time
from sidestep.daemon.detector.trace import trace
from sidestep.daemon.kernel.access import has_capability
from sidestep.daemon.service.dataplane import Dataplane
from sidestep.daemon.service.history import History
from sidestep.daemon.service.history.chronicle import Chronicle
from sidestep.daemon.service.history.journal import Journal
from sidestep.daemon.service.log import explain
from sidestep.daemon.service.monitor import LsdbMonitor
from sidestep.daemon.service.recording.recorder import Recorder


class Daemon:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.controller = Controller(config)
        self.journal = Journal()
        self.history = History()
        self.chronicle = Chronicle(lambda entry: self.history.add(entry, self.config))
        self.plane = Dataplane(config, lambda: self.post(events.PolicyChanged()))
        self.monitor = LsdbMonitor(self.post)
        self.recorder = Recorder()
        self.last_turn = time.monotonic()
        self._computer = Computer()
        self._detector: Child | None = None
        self._events: deque[events.Event] = deque()
        self._wake = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._prepared: events.Prepared | None = None
        self._dump_wanted = self._exit = False

    @property
    def state(self) -> State:
        return state_of(self.controller.view, time.monotonic())

    def post(self, event: events.Event) -> None:
        self._events.append(event)
        self._wake.set()

    async def start(self) -> None:
        await self.plane.start()
        await self._start_detector()
        self.recorder.begin(self.config)
        await self._new_controller()
        await self.monitor.open(self.config)

    async def reconfigure(self, config: Config) -> None:
        old, self.config = self.config, config
        self.plane.config = config
        self.post(events.Reconfigured(config))
        if config.source != old.source:
            await self.monitor.open(config)

    async def close(self, *, for_good: bool) -> None:
        """Unless it is `for_good`, the detector goes on for the next daemon to take over."""
        await self.monitor.close()
        if self._detector and for_good:
            self._detector.stop()
        self.plane.close()
        self.recorder.close()
        self.chronicle.close()
        self.history.close()

    async def run(self) -> None:
        loop, kernel = asyncio.get_running_loop(), self.plane.events.netlink.socket.fileno()
        while not self._exit:
            self._wake.clear()
            # The kernel's news comes first: a database or a timer must not overtake it.
            if change := await self.plane.changes():
                await self._handle(change)
            while self._events and not self._exit:
                await self._handle(self._events.popleft())
            if self._dump_wanted:
                self._dump_wanted = False
                await self._handle(await self.plane.dump())
            elif self.recorder.wants_new_start(self.config) and self._is_at_rest():
                await self._begin_recording()
            self.last_turn = time.monotonic()
            if not (self._events or self._dump_wanted or self._exit):
                loop.add_reader(kernel, self._wake.set)
                try:
                    await self._wake.wait()
                finally:
                    loop.remove_reader(kernel)

    @property
    def detects_in_real_time(self) -> bool:
        return bool(self._detector and is_real_time(self._detector.pid))

    async def _start_detector(self) -> None:
        if self._detector:
            self._detector.stop()
        self._detector = await self.plane.start_detector()
        self._detector.listen(self.post, partial(self.post, events.DetectorDied()))

    async def _begin_recording(self) -> None:
        """A recording replays only from a controller's birth, so each begins with a new one."""
        if self.recorder.begin(self.config):
            await self._new_controller()
            self.monitor.repeat()

    async def _new_controller(self) -> None:
        self.controller, self._prepared = Controller(self.config), None
        await self._handle(await self.plane.dump())
        await self._handle(events.DetectorStarted(has_capability("CAP_NET_RAW")))

    def _is_at_rest(self) -> bool:
        """Whether a new controller would at once come to the plan that this one has."""
        ready = not (self._tasks or self._events) and self.state is State.READY
        return ready and self.controller.view.is_settled(time.monotonic())

    async def _handle(self, event: events.Event) -> None:
        now = time.monotonic()
        self.recorder.event(event, now)
        todo = self.controller.handle(event, now)
        self.recorder.actions(todo)
        self.journal.saw(event)
        for action in todo:
            if result := await self._act(action):
                self.post(result)
            self.journal.did(action, self.controller.view.kernel.plan)
        self.chronicle.follow(event, todo, self.controller.view)

    async def _act(self, action: actions.Action) -> events.Event | None:
        assert self._detector
        match action:
            case actions.SetTimer(at):
                if self._timer:
                    self._timer.cancel()
                self._timer = asyncio.get_running_loop().call_at(at, self.post, events.TimerFired())
            case actions.WriteRoutes():
                return self.plane.write_routes(action)
            case actions.WriteRules():
                return self.plane.write_rules(action)
            case actions.WriteAddresses():
                return self.plane.write_addresses(action)
            case actions.ResolveNeighbor():
                return self.plane.resolve(action)
            case actions.Prepare():
                before, self._prepared = self._prepared, await self.plane.prepare(action)
                return None if self._prepared == before else self._prepared
            case actions.DumpKernel():
                self._dump_wanted = True
            case actions.ReadSources():
                self.monitor.read_soon(action)
            case actions.Compute():
                self._in_background(asyncio.to_thread(self._compute, action))
            case actions.ReadExits(blocks):
                self._in_background(self.monitor.read_exits(blocks))
            case actions.TraceTunnel(path):
                self._in_background(self._trace(path))
            case actions.StartDetector():
                try:
                    await self._start_detector()
                except SetupError as error:
                    return events.WriteFailed(str(error))
                return events.DetectorStarted(has_capability("CAP_NET_RAW"))
            case Forward() | Avoid():
                self.plane.forwarder.order(action)
            case actions.Exit():
                self._exit = True
            case _ if not isinstance(action, actions.Note):
                self._detector.order(action)
        return None

    def _compute(self, action: actions.Compute) -> events.Event:
        try:
            return self._computer.run(action)
        except Exception as error:  # Whatever went wrong, the last good plan stays.
            return events.ComputeFailed(explain(error))

    async def _trace(self, path: Path) -> events.TunnelTraced:
        hops = await asyncio.to_thread(trace, path, self.config.tunnel.port)
        return events.TunnelTraced(path.destination, hops)

    def _in_background(self, work: Awaitable[events.Event]) -> None:
        async def run() -> None:
            self.post(await work)

        self._tasks.add(task := asyncio.create_task(run()))
        task.add_done_callback(self._tasks.discard)
