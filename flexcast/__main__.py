"""`python -m flexcast`."""

from flexcast.cli import main

main()
