"""Where link-state databases come from while the daemon runs."""
