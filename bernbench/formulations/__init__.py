"""What is asked (Problem) and how it is written for a solver (Program)."""
