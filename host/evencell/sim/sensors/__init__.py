"""For each front end, a module of its name with a function attach."""
