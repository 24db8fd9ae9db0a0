"""The algorithms for losses with a corner."""
