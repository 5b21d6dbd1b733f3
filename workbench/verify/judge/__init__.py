"""The judge: a tool-using model that reads a trajectory and decides by a rubric."""
