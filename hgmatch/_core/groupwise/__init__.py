"""Kernels that place a set on the consensus of a collection."""
