"""The old path of `sidestep.daemon.tools.lab.spec`."""

from sidestep.daemon.tools.lab.spec import *  # noqa: F403
