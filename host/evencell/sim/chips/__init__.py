"""Chip models that answer at bus level."""
