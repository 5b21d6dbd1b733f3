"""Questions and help, shown over the current screen."""
