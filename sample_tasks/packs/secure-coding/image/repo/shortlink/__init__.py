"""A link shortener with two flaws, for the repo_patch rows."""
