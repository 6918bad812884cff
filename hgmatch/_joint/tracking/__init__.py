"""Tracking: link the points of a sequence of frames."""
