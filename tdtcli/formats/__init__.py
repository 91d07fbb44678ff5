"""File formats behind one reader and writer interface (base.py). Knows nothing of transforms."""
