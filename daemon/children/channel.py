"""Messages between the daemon and a child, over a private socket that never blocks either."""

from __future__ import annotations

import pickle
import socket
from struct import Struct
from typing import Any

_LENGTH = Struct("=I")


class Channel:
    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self.socket = sock
        self.open = True
        self.unsent = bytearray()
        self._unread = bytearray()

    def send(self, message: object) -> None:
        if self.open:
            data = pickle.dumps(message)
            self.unsent += _LENGTH.pack(len(data)) + data

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self.socket.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent.clear()  # `receive` finds out that the other end is gone.

    def receive(self) -> list[Any]:
        """Those that one read completes, so that a long backlog holds up nothing else."""
        try:
            self._unread += (chunk := self.socket.recv(1 << 15))
            self.open = bool(chunk)
        except BlockingIOError:
            pass
        except OSError:
            self.open = False
        messages = []
        while len(self._unread) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._unread)[0]
            if len(self._unread) < end:
                break
            messages.append(pickle.loads(self._unread[_LENGTH.size : end]))
            del self._unread[:end]
        return messages
