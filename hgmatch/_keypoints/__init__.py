"""The plain functions for keypoints and putative matches, and the conversion of their input."""
