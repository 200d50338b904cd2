"""Images larger than memory, restored as overlapping tiles."""
