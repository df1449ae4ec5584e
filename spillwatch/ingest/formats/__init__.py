"""From the bytes of a file to grids of text cells."""
