"""The lower part of panel (a): each candidate's share, as a bar on the map's frequency axis."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...choices import Screen
from ...colours import BEST_CANDIDATE, CANDIDATE
from .paper import Ruler, power_of_ten
from .update_map import ranked_in_view


def draw_shares(axes: Axes, screen: Screen, ruler: Ruler) -> None:
    """The bars are drawn in log₁₀, as a spike's share overflows a number."""
    ruler.mark(axes.xaxis)
    axes.set_ylabel(r"Share $P_\mathrm{LU}/\mathcal{P}_a$")
    ranked = ranked_in_view(screen)
    candidates = [candidate for _, candidate in ranked]
    if not candidates:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No candidates", ha="center", va="center", transform=axes.transAxes)
        return
    shares = [candidate.log10_share for candidate in candidates]
    room = max(0.3, 0.15 * (max(shares) - min(shares)))
    low, high = math.floor(min(shares) - room), math.ceil(max(shares) + room / 3)
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: power_of_ten(power)))
    left, right = axes.get_xlim()
    for rank, candidate in reversed(ranked):
        colour = BEST_CANDIDATE if rank == 1 else CANDIDATE
        place, height = ruler(candidate.frequency_hz), candidate.log10_share - low
        fill = "white" if candidate.reset else colour
        width = place * math.log(right / left) if ruler.scale == "log" else right - left
        axes.bar(place, height, width / 80, low, color=fill, edgecolor=colour, clip_on=False, zorder=3)
