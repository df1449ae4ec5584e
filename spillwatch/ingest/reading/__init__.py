"""From a grid of text cells to dated numbers by market."""
