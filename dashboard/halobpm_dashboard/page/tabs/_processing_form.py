"""The form with which a viewer processes a served manifest again."""

from typing import Any

import panel as pn

from halobpm import Analysis
from halobpm.processing import BASELINES, BUILT_IN

from ...catalog import CHANGES, Source, flag_texts, precompute
from ..state import State
from ._forms import STYLE, Runner

# The label, the placeholder and the width of each typed field.
_TYPED = {
    "degree": ("Degree", "default", 80),
    "window-hz": ("Window", "as in 100kHz", 120),
    "oversample": ("Oversample", "1", 90),
    "mask": ("Masks", "5.7GHz:5.7001GHz, …", 210),
    "mask-offset": ("Masks at offsets", "-2kHz:2kHz, …", 170),
}
_DEFAULTS = {"baseline": "auto", "lineshape": "lab"}


def processing_form(state: State, tab: str) -> pn.viewable.Viewable:
    fields: dict[str, Any] = {
        "baseline": pn.widgets.Select(label="Baseline", options=list(BASELINES), width=100, **STYLE),
        **{
            flag: pn.widgets.TextInput(label=label, placeholder=hint, width=width, **STYLE)
            for flag, (label, hint, width) in _TYPED.items()
        },
        "lineshape": pn.widgets.Select(label="Line", width=100, **STYLE),
    }

    def show() -> None:
        texts = _with_defaults(flag_texts(state.source.processing_flags))
        fields["lineshape"].options = list(dict.fromkeys([*BUILT_IN, served()["lineshape"]]))
        for flag, text in texts.items():
            fields[flag].value = text

    def served() -> dict[str, str]:
        return _with_defaults(flag_texts(state.catalog.processing.flags))

    def start() -> None:
        key, typed = state.source.key, {flag: field.value.strip() for flag, field in fields.items()}
        changes = {flag: text for flag, text in typed.items() if text != served()[flag]}
        if typed["baseline"] == "auto" and (typed["degree"] or typed["window-hz"]):
            state.actions.notify(
                "With a degree or a window, auto stands for savgol. Clear both to let it choose."
            )

        def work() -> Source:
            source = state.catalog.open(key, {CHANGES: changes} if changes else None)
            precompute(Analysis(source.run, state.choices_for(source).settings))
            return source

        runner.run(work, lambda source: state.open(source) if state.source.key == key else None)

    runner = Runner(state, "Process", start)
    state.on_change(show, "source", tab=tab)
    return pn.FlexBox(*fields.values(), runner.button, runner.progress, align_items="flex-end")


def _with_defaults(texts: dict[str, str]) -> dict[str, str]:
    return {flag: text or _DEFAULTS.get(flag, "") for flag, text in texts.items()}
