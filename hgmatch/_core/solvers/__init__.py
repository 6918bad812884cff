"""The iterations of the solvers, and linear assignment."""
