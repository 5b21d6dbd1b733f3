"""What an editor needs to know about tasks, with no editor in it."""
