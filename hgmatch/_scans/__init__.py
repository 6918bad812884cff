"""Register two raw scans: thin them on a grid of voxels, describe their surfaces, match, and refine the pose."""
