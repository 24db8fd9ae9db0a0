"""Arrays, frames, labels, weights and parameters, checked and made into problems."""
