"""What every layer shares: events, verdicts, the trajectory and settings."""
