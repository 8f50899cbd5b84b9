"""One module for each converter, named after it, with a class Profile."""
