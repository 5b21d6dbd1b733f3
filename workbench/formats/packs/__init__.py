"""Tester YAML and benchmark packs: their files, their rows and their scoring rules."""
