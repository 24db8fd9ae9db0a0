"""The methods for losses with a corner, and the proof that they share."""
