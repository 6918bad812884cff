"""Point sets and the search for neighbours."""
