"""The editor pane: text, problems, completion and find."""
