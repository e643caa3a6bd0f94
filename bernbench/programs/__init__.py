"""The Program, which is what an outside solver is given, and its file formats."""
