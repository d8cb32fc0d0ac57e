"""Models with `noise`: their Itô form, sample paths, and expressions read along those paths."""
