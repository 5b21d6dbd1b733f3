"""Decides whether a candidate passes its row, for each of the six families."""
