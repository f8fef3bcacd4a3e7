"""What is built on many runs."""
