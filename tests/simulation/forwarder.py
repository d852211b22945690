"""The real forwarder in a model of its process (daemon/forward), which has no rate limit."""

from ipaddress import ip_address
from math import inf

from sidestep.core.fib.layout import FORWARDER_DEVICE
from sidestep.core.forwarder.forwarder import HELLO_SECONDS, Forwarder
from sidestep.core.forwarder.messages import Forward
from tests.simulation.clock import Process
from tests.simulation.detector import LATENCY


class ForwarderProcess(Process):
    def __init__(self, world, router):
        super().__init__(world.clock)
        self._world, self._router, self._forwarder = world, router, Forwarder()
        router.kernel.add_device(FORWARDER_DEVICE)
        router.kernel.listeners.append(self)
        self.ifindex = router.kernel.interfaces[FORWARDER_DEVICE].index
        self._forwarder.carrier(router.kernel.working)
        self._unheard = []
        self._tick()

    def end(self):
        self.alive, self._router.forwarder = False, None
        self._router.kernel.listeners.remove(self)
        self._router.kernel.delete_device(FORWARDER_DEVICE)
        self._world.forwarding.revise(self._router)
        self._changed()

    def kernel_changed(self, news):
        if news == "links":
            self.after(LATENCY, self._carrier)

    def obey(self, order):
        if isinstance(order, Forward):
            self._forwarder.follow(order)
            self._greet(self._forwarder.hellos())
        else:
            self._forwarder.avoid(order)
        self._changed()

    def from_kernel(self, address):
        """The packets of a walk have no time, so none is dropped for what befell another."""
        return self._forwarder.from_kernel(b"\x45" + bytes(15) + ip_address(address).packed, inf)

    def from_link(self, port, datagram):
        return self._forwarder.from_link(port.ifindex, datagram, inf)

    def _carrier(self):
        self._forwarder.carrier(self._router.kernel.working)
        self._changed()

    def _tick(self):
        self._forwarder.expire(self.clock.now)
        self._greet(self._forwarder.hellos())
        self.after(HELLO_SECONDS, self._tick)

    def _greet(self, hellos):
        for neighbor, hello in hellos:
            port = self._router.ports[neighbor.ifindex]
            other = port.others[neighbor.address]
            if (far := other.router.forwarder) and port.reaches(other):
                far._greet(
                    filter(None, [far._forwarder.from_link(other.ifindex, hello, self.clock.now)])
                )
        if self._unheard != (unheard := self._forwarder.unheard()):
            self._unheard = unheard
            self._changed()

    def _changed(self):
        self._world.forwarding.revise_forwarder(self._router)
