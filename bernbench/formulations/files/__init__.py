"""A Program's file formats, one module each."""
