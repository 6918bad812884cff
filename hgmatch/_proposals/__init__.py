"""Proposals: where refinement starts. See `proposal` for the one signature that every source of proposals has."""
