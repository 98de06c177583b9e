"""The road from a stated problem to a result."""
