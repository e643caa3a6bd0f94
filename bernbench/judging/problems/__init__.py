"""The judge and the reference of a Problem, and what its answers are compared with."""
