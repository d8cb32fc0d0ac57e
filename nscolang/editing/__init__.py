"""What an editor asks about a model: its faults, and what each name means."""
