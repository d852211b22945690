"""`python -m sidestep.daemon` is the `sidestep` command."""

from sidestep.daemon.cli import main

main()
