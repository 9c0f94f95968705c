"""One frozen, typed result a verb, and its JSON."""
