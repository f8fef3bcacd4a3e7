"""The readers of tables, from other programs' files and from memory."""
