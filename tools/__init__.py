"""The commands behind run.py. They run inside the project's environment."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
