"""From a user's model, function or table to a problem."""
