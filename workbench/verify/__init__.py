"""Decides whether an attempt succeeded, and says why not."""
