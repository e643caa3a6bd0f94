"""A Program's file formats, one module each. Start at ``formats.py``."""
