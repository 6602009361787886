"""`python -m jaxgeo`."""

from jaxgeo.cli.main import main

main()
