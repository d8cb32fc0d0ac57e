"""Many solves at once (`compare` and `sweep`), and models that come with their functions."""
