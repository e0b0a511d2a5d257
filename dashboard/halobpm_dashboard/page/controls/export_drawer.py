"""The drawer of exports, the settings file, and the command that reproduces the page."""

from pathlib import Path

from ...choices import dump_settings
from ...exports import DOWNLOADS
from ..bridge import Bridge
from ..state import State


def add_export_drawer(state: State, bridge: Bridge) -> None:
    def show() -> None:
        command = state.source.command(state.analysis.settings)
        bridge.fill("share", command=command, downloads=DOWNLOADS, run=state.source.run)

    def export(key: str) -> None:
        download, analysis, reasons = DOWNLOADS[key], state.analysis, state.choices.reasons
        command, screen = state.source.command(analysis.settings, with_folder=False), state.screen
        folder = state.source.folder
        state.actions.waiting_for(
            f"Making the {download.label}",
            lambda: download.content(
                analysis,
                reasons=reasons,
                command=command,
                overlays=screen.published,
                screen=screen,
                folder=folder,
            ),
            lambda content: bridge.download(download.file_name(analysis), content),
        )

    def save_settings() -> None:
        content = dump_settings(state.choices.settings, state.choices.reasons, state.source.run)
        bridge.download(f"{Path(state.source.argument).stem}-settings.json", content)

    bridge.handle(export=export, save_settings=save_settings)
    state.on_change(show, "analysis")
