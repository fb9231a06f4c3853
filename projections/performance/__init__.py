"""Statistics of each simulation, their summaries, and the stored results."""
