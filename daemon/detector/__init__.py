"""Failure detection, in a small process of its own so that no work can delay a pin."""
