"""Joins finding, evolving, measuring and exporting, for one scan and for many. No Qt."""
