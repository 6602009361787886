"""Point patterns: summaries, intensities and simulation."""
