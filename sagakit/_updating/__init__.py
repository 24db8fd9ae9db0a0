"""``partial_fit``: a new batch of rows, beside a quadratic summary of all earlier ones."""

from .update import update

__all__ = ["update"]
