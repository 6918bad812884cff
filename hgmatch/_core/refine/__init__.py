"""Fitting a transformation to a seed by match propagation."""
