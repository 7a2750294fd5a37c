"""Solvers that are built on `modeling`, which registers them without knowing where they are."""

from collections.abc import Callable
from typing import Any

SOLVERS: dict[str, tuple[Callable[..., Any], str]] = {}  # by name, a factory and its description
