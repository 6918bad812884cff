"""Refinement: fit a transformation to a seed, and so turn it into a hypothesis."""
