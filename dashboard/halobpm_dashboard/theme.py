"""The light and the dark theme, as the page and the one-file page load them."""

import json
from importlib.resources import files

from . import colours


def theme_css() -> str:
    """The rules that give the CSS variables of `colours` their values in each theme."""
    light, dark = colours.css_variables(dark=False), colours.css_variables(dark=True)
    return f":root {{ color-scheme: light; {light} }}\n[data-theme=dark] {{ color-scheme: dark; {dark} }}\n"


def theme_script() -> str:
    """The script that chooses the theme. Run it before anything is painted."""
    themes = {
        "light": {"colours": {}, "palette": colours.update_palette()},
        "dark": {"colours": colours.IN_THE_DARK, "palette": colours.update_palette(dark=True)},
    }
    script = (files(__package__) / "theme.js").read_text(encoding="utf-8")
    return f"{script}\nrunTheme({json.dumps(themes)});"
