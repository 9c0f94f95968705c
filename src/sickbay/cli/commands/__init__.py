"""One module a command; each parses arguments and calls the verb of the same name."""
