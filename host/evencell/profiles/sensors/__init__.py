"""The [sensors] section, one module for each front end."""
