"""One module for each front end, named after it, with a function attach."""
