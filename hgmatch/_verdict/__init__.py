"""Stage 6: weigh hypotheses against each other and against chance, and choose the partners."""
