"""The control socket: one line of JSON asks, and one JSON document answers."""
