"""The failure detector's decisions. They run in a small process of their own."""
