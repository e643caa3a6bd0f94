"""The modeling layers. Like ``solvers``, their code is copied into the scripts of ``reproducer``."""
