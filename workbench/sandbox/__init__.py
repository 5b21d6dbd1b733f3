"""All that speaks to Docker."""
