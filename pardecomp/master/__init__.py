"""The restricted master problem: its cuts, and how its next trial point is chosen."""
