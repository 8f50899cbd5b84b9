"""One module for each converter, named after it, with a function make_circuit."""
