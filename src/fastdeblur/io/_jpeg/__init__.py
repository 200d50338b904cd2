"""JPEG, through Pillow."""
