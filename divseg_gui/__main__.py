"""`python -m divseg_gui` is the same as `divseg`."""

from divseg_gui.launch import main

if __name__ == "__main__":
    raise SystemExit(main())
