"""The rules that every agent and every model keeps, for its author to run."""
