"""Many sets at once: unordered sets are placed on a consensus, and frames are followed by their motion."""
