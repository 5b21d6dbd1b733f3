"""Whatever attempts a task. Each agent leaves a trajectory."""
