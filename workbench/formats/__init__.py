"""Files as typed models that keep their source positions."""
