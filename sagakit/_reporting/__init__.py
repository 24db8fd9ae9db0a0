"""What a user sees of a fit: progress bars, callbacks and warnings."""
