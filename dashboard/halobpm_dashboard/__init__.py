"""The front ends of halobpm. The `halobpm` command and the names in `__all__` are public, and nothing else.

Those names are imported on first use, since the commands start from here and most need no web stack.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .exports.figures.files import paper_figure
    from .page.dashboard import Dashboard
    from .views.plots import plot_aggregate, plot_candidates, plot_map, plot_noise, plot_spectrum

__all__ = [
    "Dashboard",
    "paper_figure",
    "plot_aggregate",
    "plot_candidates",
    "plot_map",
    "plot_noise",
    "plot_spectrum",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "paper_figure":
        from .exports.figures import files

        return files.paper_figure
    from .page import dashboard
    from .views import plots

    plots.prepare_notebook()
    return getattr(dashboard if name == "Dashboard" else plots, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
