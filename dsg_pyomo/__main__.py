"""``python -m dsg_pyomo``."""

from .cli import main

if __name__ == "__main__":
    main()
