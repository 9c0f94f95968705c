"""Numbers in, numbers out. The methods do not import each other."""
