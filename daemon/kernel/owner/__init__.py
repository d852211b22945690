"""Reads what the router's owner has set up: the firewall, policy rules and routes."""
