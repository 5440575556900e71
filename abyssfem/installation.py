"""Advice on installing, which differs between a clone and a package that pip installed."""

from pathlib import Path

_ROOT = Path(__file__).parents[1]
_GUIDE = "https://www.firedrakeproject.org/install.html"

if (_ROOT / "Makefile").exists() and (_ROOT / "docker/install.sh").exists():
    GET_FIREDRAKE = f"Run `make env` in {_ROOT}, and then use {_ROOT / '.venv/bin/abyssfem'}."
    REBUILD = (
        f"Run `make env` in {_ROOT}; if that changes nothing, delete its .venv and ~/.cache/abyssfem "
        "and run it again."
    )
else:
    GET_FIREDRAKE = (
        f"Install Firedrake by {_GUIDE}, activate its environment, and repeat there the `pip install` "
        "that gave you abyssfem."
    )
    REBUILD = f"If that changes nothing, install Firedrake afresh by {_GUIDE}."
