"""PNG: its chunks, its pixels, and what it says about them."""
