"""The independent check of an answer against the model as it was written."""
