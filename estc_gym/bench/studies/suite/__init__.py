"""The standard suite: its questions, the built-in agents' stored results, and the score sheet."""
