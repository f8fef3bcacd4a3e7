"""Tables of numbers from other programs' files, and from tables in memory."""
