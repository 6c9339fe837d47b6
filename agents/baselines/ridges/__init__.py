"""The ridge regressions of the published algorithms."""
