"""What the app remembers. Nothing here draws."""
