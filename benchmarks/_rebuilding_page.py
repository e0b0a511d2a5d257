"""The baseline of page.py: the same plots from the same library, built anew for each change."""

import sys
from typing import Any

import panel as pn
from panel.io.server import get_server

from halobpm import Settings
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.page.links import apply_query
from halobpm_dashboard.page.state import State
from halobpm_dashboard.views.linked import LinkedPlots

SIZES = {"heatmap": (1050, 640), "shares": (1050, 160), "aggregate": (800, 560)}


def page(catalog: Catalog) -> Any:
    places = {name: pn.Column(width=width, height=height) for name, (width, height) in SIZES.items()}

    def rebuild(request: str) -> None:
        key, _, value = request.partition("=")
        state = State(catalog)
        apply_query(state, {key: [value]})
        linked = LinkedPlots()
        linked.draw_map(state.screen, None, on_a_phone=False, with_spectrum=False)
        plots = {"heatmap": linked.map, "shares": linked.shares}
        if key != "zoom":
            linked.draw_aggregate(state.screen, on_a_phone=False)
            plots["aggregate"] = linked.aggregate
        with pn.io.hold():
            for name, plot in plots.items():
                places[name].objects = [plot.pane]

    # A button's event is not debounced as a widget's value is, which would flatter the real page.
    request, go = pn.widgets.TextInput(placeholder="request"), pn.widgets.Button(name="Rebuild")
    go.on_click(lambda _: rebuild(request.value))
    rebuild("top=5")
    return pn.Row(pn.Column(places["heatmap"], places["shares"]), pn.Column(places["aggregate"], request, go))


if __name__ == "__main__":
    catalog = Catalog(sys.argv[1:], Choices(Settings()))
    catalog.check()
    server = get_server(
        lambda: page(catalog), address="127.0.0.1", port=0, websocket_origin="*", location=False
    )
    print(f"Serving at http://127.0.0.1:{server.port}/ (a baseline). Ctrl-C stops it.", flush=True)
    server.start()
    server.io_loop.start()
