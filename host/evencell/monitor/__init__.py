"""Live views of a running board."""
