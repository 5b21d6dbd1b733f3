"""Task Workbench. Only the command line and `workbench.challenge_sdk` are public; the rest may change."""
