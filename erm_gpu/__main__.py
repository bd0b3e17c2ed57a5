"""`python -m erm_gpu` is `erm-gpu`."""

from erm_gpu.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
