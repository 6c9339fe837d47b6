"""What to run: configuration, arguments, and the key that identifies a run."""
