"""Whole experiments: each plans, runs and reports."""
