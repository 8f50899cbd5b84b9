"""Load, check and compile a board profile."""
