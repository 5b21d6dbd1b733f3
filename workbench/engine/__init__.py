"""The lifecycle of a run, proofs and run records."""
