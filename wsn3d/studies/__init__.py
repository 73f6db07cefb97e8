"""Many lives at once: sweeps, comparisons and the paper's experiments."""
