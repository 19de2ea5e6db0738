"""Figures, drawn without pyplot so that no window or global state is involved.

The modules here need matplotlib. So a command calls `check_target` before it imports one.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from wibreath.errors import WibreathError, check_folder, import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(**settings: Any) -> "Figure":
    module = import_extra("matplotlib.figure", "plot", "Plotting")
    return module.Figure(**{"layout": "constrained", "dpi": 110, **settings})


def check_target(path: Path) -> None:
    """Refuse now, before a long computation, what saving a figure would refuse after it."""
    kinds = figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds.keys() - {"pgf"}:  # That one needs LaTeX.
        raise WibreathError(f"{path}: name the plot with an ending such as .png, .svg or .pdf")
    check_folder(path)
