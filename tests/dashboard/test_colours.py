"""The colours can be read: as text in either theme, and with red-green colour blindness."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb, to_rgba

from halobpm_dashboard import colours

# Linear RGB as it is seen without the long or the medium cones (Machado, Oliveira and Fernandes 2009).
SIGHTS = {
    "full": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(colour):
    rgb = np.array(to_rgb(colour))
    return np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)


def lab(colour, sight="full"):
    xyz = TO_XYZ @ (SIGHTS[sight] @ linear(colour)).clip(0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def themed(colour, dark):
    return colours.IN_THE_DARK[colour] if dark else colour


@pytest.mark.parametrize("dark", [False, True])
def test_a_label_has_the_contrast_of_wcag_aa_on_any_shade_of_the_map(dark):
    *backing, opacity = to_rgba(themed(colours.BACKING, dark))
    shades = colours.update_palette(dark)
    grounds = [opacity * np.array(backing) + (1 - opacity) * np.array(to_rgb(shade)) for shade in shades]
    inks = [colours.INK, colours.MUTED, colours.BPM, colours.FT, colours.BY_BIN]
    for ink in (*inks, *colours.COMPARED.values(), *colours.PUBLISHED):
        text, *behind = (TO_XYZ[1] @ linear(each) + 0.05 for each in (themed(ink, dark), *grounds))
        assert min(max(text / each, each / text) for each in behind) >= 4.5, ink


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("sight", SIGHTS)
def test_excluded_unchanged_and_favoured_differ_and_so_do_the_two_limits(dark, sight):
    shades = colours.update_palette(dark)
    excluded, unchanged, favoured = (lab(shades[at], sight) for at in (0, len(shades) // 2, -1))
    bpm, ft = (lab(themed(colour, dark), sight) for colour in (colours.BPM, colours.FT))
    for one, other in ((excluded, unchanged), (unchanged, favoured), (excluded, favoured), (bpm, ft)):
        assert np.linalg.norm(one - other) > 25


@pytest.mark.parametrize("dark", [False, True])
def test_the_scale_is_even_in_lightness_on_both_sides_of_its_middle(dark):
    lightness = np.array([lab(shade)[0] for shade in colours.update_palette(dark)])
    half = len(lightness) // 2
    np.testing.assert_allclose(lightness[:half], lightness[: half - 1 : -1], atol=1.5)
    steps = np.abs(np.diff(lightness[: half - 15 : 10]))
    assert steps.max() < 1.3 * steps.min()
