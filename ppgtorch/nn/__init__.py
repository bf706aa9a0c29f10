"""Modules with fitted state."""
