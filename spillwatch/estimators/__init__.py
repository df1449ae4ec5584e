"""The mathematics: arrays in, arrays out. No files, clock, config or database."""
