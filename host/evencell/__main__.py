"""`python -m evencell`."""

from evencell.cli import main

main()
