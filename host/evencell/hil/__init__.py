"""Fixtures and the pytest plug-in behind `evencell hil`."""
