"""Small matrices, least squares and Gaussian-process regression."""
