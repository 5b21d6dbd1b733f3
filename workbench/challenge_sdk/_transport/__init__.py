"""Carries mounts to a job and back where there is no shared filesystem."""
