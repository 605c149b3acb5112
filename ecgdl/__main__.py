import sys

from ecgdl.cli import main

if __name__ == "__main__":
    sys.exit(main())
