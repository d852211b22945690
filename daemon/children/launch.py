"""`python -S launch.py MODULE CHANNEL [ARGUMENT]...` is where a child process begins.

It calls the module's `main` with the channel to the daemon and the other arguments. The children
need only the standard library, and `-S` spares them whatever other packages have Python import at
its start. That also hides sidestep itself, so this file says where it is.
"""

import signal
import socket
import sys
from types import ModuleType

if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # They are for the daemon, which ends its children.
    package = sys.modules["sidestep"] = ModuleType("sidestep")
    package.__path__ = [__file__.rsplit("/", 3)[0]]
    from sidestep.daemon.children.channel import Channel

    _, module, descriptor, *arguments = sys.argv
    main = __import__(module, fromlist=["main"]).main
    main(Channel(socket.socket(fileno=int(descriptor))), *arguments)
