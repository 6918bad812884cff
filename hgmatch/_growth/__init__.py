"""Stage 5: grow the pieces that the solver finds into hypotheses, under a model of motion."""
