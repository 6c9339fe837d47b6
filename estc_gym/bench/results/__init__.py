"""The results folder, and its runs as tables."""
