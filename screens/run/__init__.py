"""The run pane: phases, logs, diagnosis and egress."""
