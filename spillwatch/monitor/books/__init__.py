"""Books of positions: reading them, and their risk at a close."""
