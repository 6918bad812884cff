"""Nearest descriptors, and the prior odds of a pair."""
