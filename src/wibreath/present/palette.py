"""The colour of each state, for plots, pages and terminals."""

from typing import NamedTuple

from wibreath.reading import State


class Colour(NamedTuple):
    """A terminal gets one of its own named colours, since its background is not known."""

    on_light: str
    on_dark: str
    terminal: str


STATE_COLOURS: dict[State, Colour] = {
    "breathing": Colour("#0a7f78", "#3fd4c0", "green"),
    "apnea": Colour("#cf2f4a", "#ff7088", "red"),
    "motion": Colour("#b26a00", "#f2b550", "yellow"),
    "warming_up": Colour("#3a6fd0", "#7fabff", "cyan"),
    "absent": Colour("#64748b", "#94a3b8", "blue"),
    "no_data": Colour("#7a5fb0", "#b9a1ee", "magenta"),
}


def css() -> str:
    """A variable for each state, and `--state` for an element that has a `data-state`."""
    return "".join(
        f":root {{ --{state}: {colour.on_light}; }}\n"
        f"@media (prefers-color-scheme: dark) {{ :root {{ --{state}: {colour.on_dark}; }} }}\n"
        f'[data-state="{state}"] {{ --state: var(--{state}); }}\n'
        for state, colour in STATE_COLOURS.items()
    )
