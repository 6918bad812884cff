"""Stage 2: which pairs of points may match, and their prior odds."""
