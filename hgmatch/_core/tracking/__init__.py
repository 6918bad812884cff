"""Kernels of the tracker: candidate links between frames, and belief propagation over them."""
