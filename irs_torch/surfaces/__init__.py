"""Models of the surface: which settings it can take, and which channel each gives."""
