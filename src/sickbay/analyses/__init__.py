"""One module or folder a question; each returns a record."""
