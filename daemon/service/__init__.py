"""The running daemon: source -> decision -> wanted routes -> difference -> netlink."""
