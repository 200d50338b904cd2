"""The path from checked options to a result, for one image and for many."""
