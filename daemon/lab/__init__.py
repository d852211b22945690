"""The old path of `sidestep.daemon.tools.lab`."""

from sidestep.daemon.tools.lab import *  # noqa: F403
