"""The lab's first address. It lives in `sidestep.daemon.tools.lab`."""

from sidestep.daemon.tools.lab import *  # noqa: F403
