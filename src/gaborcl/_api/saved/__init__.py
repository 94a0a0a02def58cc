"""Models on disk: the file, the names in it, and the migration of older files."""
