"""What is random in a problem, how it unfolds, and how it is sampled."""
