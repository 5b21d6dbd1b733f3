"""One module for each command. Each defines `command` and imports heavy packages only when it runs."""
