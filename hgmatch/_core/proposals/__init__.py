"""Seeds from a solver's answer, and pose sampling."""
