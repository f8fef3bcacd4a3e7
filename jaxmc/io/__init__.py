"""The result file, and tables of numbers from other programs' files and from memory."""
