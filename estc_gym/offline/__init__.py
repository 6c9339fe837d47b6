"""Judges agents and policies on a log of past decisions."""
