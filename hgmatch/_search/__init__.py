"""The loop over the stages: which tensors to solve, which seeds to grow, and when to stop."""
