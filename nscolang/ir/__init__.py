"""The intermediate representation, and its evaluation."""
