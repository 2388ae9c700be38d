"""Tables and JSON that other programs, and narrow terminals, can read."""

from __future__ import annotations

import json
import math
from typing import Any


def print_table(table: Any) -> None:
    """Prints a `rich` table at the width that it needs, so that no cell is split or cut."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    needed = console.measure(table, options=console.options.update_width(1 << 20)).maximum
    console.size = max(console.width, needed), console.height
    console.print(table, crop=False)


def json_text(value: Any, indent: int = 1) -> str:
    """JSON has no infinity or NaN, so those become the strings that `float` reads."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
