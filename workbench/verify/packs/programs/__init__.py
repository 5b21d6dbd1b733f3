"""Programs that run inside a pack's image: the standard library of Python 3.6 and nothing else."""
