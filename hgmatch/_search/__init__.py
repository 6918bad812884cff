"""The search: `schedule` says which proposals are tried when, `search` is the loop, and `parts` repeats it."""
