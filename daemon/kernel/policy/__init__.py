"""Reads what the router's operator has set up: the firewall, policy rules and routes."""
