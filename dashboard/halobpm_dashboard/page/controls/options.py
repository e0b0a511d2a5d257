"""A control for every analysis option."""

from halobpm.results import scan_key

from ...choices import DEFAULTS, OPTIONS
from ..bridge import Bridge
from ..state import State
from .reset_list import typed_band


def add_options(state: State, bridge: Bridge) -> None:
    def show() -> None:
        scans = {label: label in state.analysis.scans for label in state.source.run.scans}
        bridge.fill("options", options=OPTIONS, analysis=state.analysis, scans=scans)

    def switch_scan(label: str, used: bool) -> None:
        others = [
            other for other in state.choices.settings.drop_scan if scan_key(str(other)) != scan_key(label)
        ]
        state.change(drop_scan=others if used else [*others, label])

    def restore_defaults() -> None:
        plain = [name for name, option in OPTIONS.items() if not option.repeatable]
        state.change(**{name: getattr(DEFAULTS, name) for name in plain})

    bridge.handle(
        set_option=lambda name, text: state.change(**{name: OPTIONS[name].parse(text)}),
        switch_scan=switch_scan,
        add_omission=lambda form: state.change(
            omit=[*state.analysis.omitted, typed_band(state.analysis, form["range"])]
        ),
        remove_omission=lambda *ends: state.change(
            omit=[band for band in state.analysis.omitted if band != ends]
        ),
        restore_defaults=restore_defaults,
    )
    state.on_change(show, "analysis")
