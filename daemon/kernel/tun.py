"""A TUN device that lasts for as long as its descriptor is open."""

from __future__ import annotations

import errno
import fcntl
import os
from struct import Struct

from sidestep.core.errors import SetupError

_CLONE_DEVICE = "/dev/net/tun"
_SET_INTERFACE = 0x400454CA
_TUN, _NO_PACKET_INFO, _EXCLUSIVE = 0x1, 0x1000, 0x8000
_REQUEST = Struct("=16sH22x")


def open_clone_device() -> int:
    try:
        return os.open(_CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        raise SetupError(
            f"cannot open {_CLONE_DEVICE}: {error.strerror}; try `modprobe tun`, and give a "
            "container that device"
        ) from None


def open_tun(name: str) -> int:
    descriptor = open_clone_device()
    try:
        flags = _TUN | _NO_PACKET_INFO | _EXCLUSIVE
        fcntl.ioctl(descriptor, _SET_INTERFACE, _REQUEST.pack(name.encode(), flags))
    except OSError as error:
        os.close(descriptor)
        why = "the name is taken" if error.errno == errno.EBUSY else error.strerror
        raise SetupError(f"cannot create the TUN device {name}: {why}") from None
    return descriptor
