"""Where jobs run: the local engine, a Swarm, or a broker."""
