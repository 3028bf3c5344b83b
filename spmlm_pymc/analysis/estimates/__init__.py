"""What a user reads from a fit: summaries, and estimates for areas and populations."""
