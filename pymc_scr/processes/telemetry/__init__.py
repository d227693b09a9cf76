"""Fixes of collared animals."""
