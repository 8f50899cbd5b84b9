"""One module for each converter, with its CASES and a function simulate(changes)."""
