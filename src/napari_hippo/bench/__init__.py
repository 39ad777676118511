"""The researcher's bench: sweeps, comparisons, tuning and evaluation. No Qt."""
