"""Inference: the null model, the posterior over hypotheses, calibration and the final assignment."""
