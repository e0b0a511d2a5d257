"""What each plot shows: its lines, points, labels and ranges. No plotting library is used here.

`views` draws a scene with HoloViews, and `exports.figures` with Matplotlib. Neither decides what is in it.
"""
