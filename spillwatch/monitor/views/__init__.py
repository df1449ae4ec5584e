"""What a desk reads: the terminal, the page, the metrics and exports. None changes a result."""
