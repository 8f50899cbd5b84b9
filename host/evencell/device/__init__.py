"""Ports, the link protocol and flashing."""
