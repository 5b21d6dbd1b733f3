"""Benchmark packs in the app: the preview of a row, and the table of results."""
