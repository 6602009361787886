from jaxgeo.cli.main import main

main()
