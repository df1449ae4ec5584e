"""A sixth model, for the tests and as an example: the spread of each market's returns."""
