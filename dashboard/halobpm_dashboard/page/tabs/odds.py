"""The explainer's page on probabilities: a bin's prior, the posteriors, and when to interrogate a bin."""

import math

import panel as pn

from halobpm import InputError, priors
from halobpm.results.bins import scanned_bandwidth_hz
from halobpm.results.summary import result_marks
from halobpm.rows.provenance import marks_of

from ..markup import render
from ..state import State
from ._forms import STYLE, Suggestions, filled, on_value, text_pane

TITLE, WITHIN, ORDER = "The candidates' odds", "Explainer", 60

_MOST_ROWS = 10


def build(state: State, tab: str) -> pn.viewable.Viewable:
    def field(label: str, value: float, step: float, width: int = 130) -> pn.widgets.FloatInput:
        return pn.widgets.FloatInput(label=label, value=value, step=step, width=width, **STYLE)

    exists = field("P(axions exist)", 0.8, 0.05)
    dark_matter = field("P(dark matter)", 0.5, 0.05)
    quality = field("Axion's Q", 1e6, 1e5)
    decades = field("Decades of mass", 3, 1)
    independent = field("Independent bins", 1, 1000)
    spikes = field("RF spikes expected", 1, 1, 150)
    typed = field("Any other update", 1000, 100)
    fields = exists, dark_matter, quality, decades, independent, spikes, typed
    text, suggest = text_pane(), Suggestions()

    def show() -> None:
        try:
            text.object = calculate()
        except InputError as error:
            text.object = render("tabs/prior-calculator", problem=str(error))

    def calculate() -> str:
        if not (0 < filled(decades) <= 100 and filled(typed) > 0):
            raise InputError("The decades must be above 0 and at most 100, and the update above 0.")
        prior = priors.bin_prior(filled(exists), filled(dark_matter), filled(quality), 10 ** filled(decades))
        level = math.log10(priors.interrogation_update(filled(independent), filled(spikes)))
        analysis = state.analysis
        updates = [(found.frequency_hz, found.log10_update) for found in analysis.candidates[:_MOST_ROWS]]
        rows = [
            (at_hz, update, priors.log10_posterior(prior, update), update >= level)
            for at_hz, update in [*updates, (None, math.log10(filled(typed)))]
        ]
        linewidths = scanned_bandwidth_hz(analysis) * filled(quality) / (sum(analysis.band_hz) / 2)
        return render(
            "tabs/prior-calculator",
            problem=None,
            prior=math.log10(prior),
            level=level,
            rows=rows,
            fewest=max(round(min(linewidths, analysis.n_bins)), 1),
            analysis=analysis,
            marks=marks_of(analysis.run) + result_marks(analysis),
        )

    def follow_run() -> None:
        suggest(independent, state.analysis.n_bins)
        show()

    state.on_change(follow_run, "analysis", tab=tab)
    on_value(state, show, *fields)
    return pn.Column(text, pn.FlexBox(*fields), sizing_mode="stretch_width")
