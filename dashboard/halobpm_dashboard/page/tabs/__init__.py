"""The tabs beside the result. Each module here whose name has no leading underscore is one, and holds:

- `TITLE`, and `ORDER`, a number that places it;
- `build(state, tab)`, which returns a Panel object and is called when the tab is first opened;
- optionally `applies(state)`, which says whether the open run has this tab.
"""
