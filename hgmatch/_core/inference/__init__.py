"""Association probabilities, hypotheses and the null model."""
