"""How the sites themselves are spread."""
