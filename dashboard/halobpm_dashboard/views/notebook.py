"""Lets a notebook show the plots without a line of set-up."""

import sys

import holoviews as hv
import panel as pn


def prepare_notebook() -> None:
    """Loads the HoloViews extension, unless the user has, or this is no notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel") or getattr(hv.extension, "_loaded", False):
        return
    if not getattr(pn.extension, "_loaded", False):
        pn.config.inline = True  # The scripts then come from the kernel, so that plots work offline.
    hv.extension("bokeh", inline=pn.config.inline, logo=False)
