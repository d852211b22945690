"""The forwarder's process, and the daemon's end of it."""
