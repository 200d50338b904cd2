"""The public calls."""

from fastdeblur.api.functions import deblur, denoise, restore

__all__ = ["deblur", "denoise", "restore"]
