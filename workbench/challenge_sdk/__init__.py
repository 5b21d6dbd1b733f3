"""The locked-down executor."""
