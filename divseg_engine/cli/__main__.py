import sys

from divseg_engine.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
