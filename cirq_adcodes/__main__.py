import sys

from cirq_adcodes.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
