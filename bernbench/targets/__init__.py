"""What is approximated: an expression, a callable or data. Start at ``target.py``."""
