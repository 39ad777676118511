"""Atomic files, tables of text, and versioned records."""
