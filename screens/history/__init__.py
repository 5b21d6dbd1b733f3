"""The history screen: past runs, each with its diagnosis, timeline, trajectory and changes."""
