"""Past runs, read back for people: what happened, what has changed since, and a page to share."""
