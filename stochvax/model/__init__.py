"""What a user declares, and its expansion into one flat table of transitions."""
