"""What is inferred from the image."""
