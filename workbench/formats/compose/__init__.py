"""Compose files as Compose reads them, with positions: for the linter, and for checks before a run."""
