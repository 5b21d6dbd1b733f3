"""Runs and proves benchmark packs."""
