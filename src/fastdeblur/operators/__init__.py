"""Linear operators: blur under each boundary, differences, transforms."""
