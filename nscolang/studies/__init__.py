"""Models that come with their `extern` functions."""
