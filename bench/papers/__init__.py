"""The tables of the five papers, regenerated beside their printed values."""
