"""Stage 1: validate what the user gives, and put each set in a frame of its own."""
