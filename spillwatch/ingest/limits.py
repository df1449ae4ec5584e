"""How large an input may be. Each limit lies well above real use."""

LARGEST_FILE = 2**29  # bytes, as stored or downloaded
LARGEST_UNPACKED = 2**30  # bytes that one file may unpack to
MOST_MEMBERS = 20_000  # files in one archive
MOST_COLUMNS = 20_000
MOST_ROWS = 30_000_000
MOST_CELLS = 150_000_000  # of one table, and of the dates by markets that it makes
LONGEST_CELL = 10_000  # characters
DEEPEST_HEADER = 30  # rows above the data that can be part of the header
