"""Triangles, and the sparse tensors that compare them."""
