"""Typed columns -> a fitted encoder -> arrays."""
