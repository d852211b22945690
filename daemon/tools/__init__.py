"""What stands beside the daemon. `sidestep run` imports none of it."""
