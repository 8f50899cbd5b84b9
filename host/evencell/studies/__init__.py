"""Runs of the real firmware against the models, for answers about a design."""
