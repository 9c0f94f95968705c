"""Every sentence, made from typed results."""
