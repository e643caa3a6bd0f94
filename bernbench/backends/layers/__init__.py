"""The modeling layers. Like ``solvers``, their code is copied into reproducer scripts."""
