"""Where to start: each source of proposals gives seeds, small groups of matches that may be right together."""
