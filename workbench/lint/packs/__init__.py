"""Lint for tester YAML, pack manifests and rows."""
