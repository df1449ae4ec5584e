"""What a desk asks of a book, answered from equally likely scenarios. NumPy alone, to load fast."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
