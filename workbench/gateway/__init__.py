"""The only ways out of a container: the relay, the egress proxy and the model gateway."""
