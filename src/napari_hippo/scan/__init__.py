"""Scans, their geometry, and reading them from files."""
