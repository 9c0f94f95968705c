"""One module a command; each turns a record into the sections of its report."""
