"""The HTTP service that runs jobs for challenges that have no access to Docker."""
