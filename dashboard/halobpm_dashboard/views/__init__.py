"""Scenes drawn with HoloViews, for the page and for notebooks alike."""
