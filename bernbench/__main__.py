"""``python -m bernbench``."""

from bernbench.cli import main

if __name__ == "__main__":
    main()
