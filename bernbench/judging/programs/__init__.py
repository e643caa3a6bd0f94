"""The judge and the reference of a bare Program."""
