"""Agents that play one round of many copies of an environment at once."""
