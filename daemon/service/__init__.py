"""The running daemon: source -> situation -> wanted routes -> difference -> netlink."""
