"""The baseline for opening the page: Panel with two HoloViews plots of fixed data, and nothing else."""

from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from panel.io.server import get_server

hv.extension("bokeh")
hv.renderer("bokeh").webgl = False


def page() -> Any:
    values = np.random.default_rng(0).standard_normal((200, 100))
    image, curve = hv.Image(values).opts(colorbar=True), hv.Curve(values[:, 0])
    return pn.Row(*(plot.opts(width=900, height=600) for plot in (image, curve)))


if __name__ == "__main__":
    server = get_server(lambda: page(), address="127.0.0.1", port=0, websocket_origin="*", location=False)
    print(f"Serving at http://127.0.0.1:{server.port}/ (a baseline). Ctrl-C stops it.", flush=True)
    server.start()
    server.io_loop.start()
