"""The minutes, and the file in which `serve --save` keeps them."""

import errno
import json
import os
import re
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
from click.testing import CliRunner

from halobpm import Analysis, InputError, Settings, read_run
from halobpm_dashboard.choices.minutes import Entry, recorded, topics_of
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.choices.settings_file import dump_settings, load_settings
from halobpm_dashboard.cli import halobpm
from halobpm_dashboard.cli.commands import serve
from halobpm_dashboard.exports.figures import files
from halobpm_dashboard.exports.formats import DOWNLOADS
from halobpm_dashboard.page.app import Page
from halobpm_dashboard.page.controls.minutes import Meeting
from halobpm_dashboard.page.links import query_of
from halobpm_dashboard.page.presenting import Talks
from halobpm_dashboard.page.uploads import Inbox
from support import CASES

NARROW = CASES / "narrow.csv"
HEADER = b"# mass [eV]  photon coupling [GeV^-1]\n"
ENDS = {"low_hz": 1, "high_hz": 2}
BAND, OTHER = (5.60001e9, 5.60002e9), (5.60005e9, 5.60006e9)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """start(*flags) runs `serve --save`, and returns its result and a function that opens a page on it."""
    monkeypatch.chdir(tmp_path)

    def start(*flags):
        served, meeting, talks = [], Meeting(), Talks()
        monkeypatch.setattr(
            serve, "serve_forever", lambda catalog, *rest: (rest[-1](), served.append(catalog))
        )
        result = CliRunner().invoke(halobpm, ["serve", str(NARROW), "--save=kept.json", *flags])

        def visit(**query):
            page = Page(
                served[0],
                {key: [text] for key, text in query.items()} | {"expected": ["0"]},
                Inbox(1),
                talks=talks,
                meeting=meeting,
            )
            page.start()
            return page

        return result, visit

    return start


def kept():
    return load_settings(Path("kept.json").read_bytes(), "kept.json")


def act(page, name, *arguments):
    page.bridge.receive({"number": 1, "actions": [[name, arguments]]})


def test_a_change_keeps_the_earlier_entry_and_no_change_adds_none():
    run, minutes = read_run(NARROW), ()
    for settings, notes in (
        (Settings(reset=[BAND]), {BAND: "radar"}),
        (Settings(reset=[BAND]), {BAND: "radar"}),
        (Settings(omit=[BAND]), {BAND: "radar"}),
        (Settings(), {}),
        (Settings(), {}),
    ):
        minutes = recorded(minutes, Analysis(run, settings), notes, "2030-03-01T10:00:00+01:00", "Ada")
    (topic,) = topics_of(minutes, Analysis(run))
    said = [(entry.decision, stands) for entry, stands in topic.entries]
    assert said == [("reset", 0), ("note", 0), ("omitted", 0), ("counted again", 1), ("note removed", 1)]
    assert str(minutes[1]) == "2030-03-01 10:00, Ada: note: radar"
    assert load_settings(dump_settings(Settings(), {}, run, minutes), "file").minutes == minutes


def test_switching_a_candidate_on_takes_back_its_reset_from_before_its_peak_moved():
    best = Analysis(run := read_run(NARROW)).candidates[0]
    low, high = best.cluster_hz
    earlier = (low + (high - low) / 3, high + (high - low) / 3)
    choices = Choices(Settings(reset=[earlier]), {earlier: "radar"})
    after = choices.restoring(best.frequency_hz, best.cluster_hz, Analysis(run, choices.settings))
    assert (after.settings.reset, after.reasons) == ((), {earlier: "radar"})


@pytest.mark.parametrize(
    "minutes",
    [3, [3], [{"kind": "note"}], [ENDS | {"kind": "x"}], [ENDS | {"kind": "note", "time": "today"}]],
)
def test_damaged_minutes_are_refused(minutes):
    content = json.dumps({"format": "halobpm-settings", "format_version": 3, "minutes": minutes})
    with pytest.raises(InputError, match="entry 1 of the minutes"):
        load_settings(content.encode(), "file")


def test_a_damaged_file_is_refused_and_left(start):
    Path("kept.json").write_text('{"format": "halobpm-se')
    result, _ = start()
    assert (result.exit_code, "kept.json: line 1 is not valid JSON" in result.output) == (2, True)
    assert Path("kept.json").read_text() == '{"format": "halobpm-se'


@pytest.mark.slow
def test_a_file_of_version_2_opens_whole_and_is_written_only_after_a_change(start):
    old = dump_settings(Settings(reset=[BAND], level=0.05), {BAND: "radar"}, read_run(NARROW))
    old = json.dumps(json.loads(old) | {"format_version": 2}).encode()
    Path("kept.json").write_bytes(old)
    page = start()[1]()
    assert (Path("kept.json").read_bytes(), page.state.not_kept) == (old, "")
    act(page, "treat", *OTHER, "omit")
    saved = kept()
    assert (saved.settings.reset, saved.settings.omit, saved.settings.level) == ((BAND,), (OTHER,), 0.05)
    assert saved.minutes[:2] == (Entry(BAND, "reset"), Entry(BAND, "note", "radar"))
    assert [(entry.kind, bool(entry.time)) for entry in saved.minutes[2:]] == [("omit", True)]


@pytest.mark.slow
def test_another_writer_a_full_disk_and_a_deleted_file_lose_nothing(start, monkeypatch):
    page, path = start()[1](), Path("kept.json")
    act(page, "treat", *BAND, "reset")
    path.write_bytes(dump_settings(Settings(level=0.05, reset=[BAND]), {}, read_run(NARROW)))
    act(page, "treat", *OTHER, "omit")
    assert kept().settings == Settings(level=0.05, reset=[BAND], omit=[OTHER])
    assert "differ" in page.state.not_kept

    def full(_file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    act(page, "open_kept")
    assert (page.state.not_kept, page.state.analysis.settings.level) == ("", 0.05)
    before = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        act(page, "explain", *OTHER, "radar")
    assert "Make room" in page.state.notices[0]
    assert "Make room" in page.state.not_kept
    assert (path.read_bytes(), os.listdir()) == (before, ["kept.json"])  # noqa: PTH208
    act(page, "keep_these")
    assert (page.state.not_kept, kept().reasons) == ("", {OTHER: "radar"})

    before = kept()
    path.unlink()
    page.start()  # Without a server, this is its one look at the file.
    assert "has been deleted" in page.state.not_kept
    act(page, "keep_these")
    assert (page.state.not_kept, kept()) == ("", before)

    path.write_text("{")
    act(page, "treat", *BAND, "count")
    assert ("not valid JSON" in page.state.not_kept, path.read_text()) == (True, "{")


@pytest.mark.slow
def test_an_old_link_and_a_viewers_aside_undo_no_decision(start):
    _, visit = start()
    first = visit()
    link = query_of(first.state)
    act(first, "treat", *BAND, "reset")
    aside = visit()
    assert (aside.state.analysis.resets, aside.state.can_undo) == ((BAND,), False)
    act(aside, "treat", *OTHER, "reset")
    assert "only the presenter" in aside.state.not_kept
    first.close()
    act(aside, "set_option", "level", "0.05")
    assert "differ" in aside.state.not_kept
    aside.close()

    old = visit(**dict(parse_qsl(link, keep_blank_values=True)))
    assert old.state.analysis.resets == ()
    act(old, "treat", *OTHER, "omit")
    assert "differ" in old.state.not_kept
    assert [entry[:2] for entry in kept().minutes] == [(BAND, "reset"), (OTHER, "omit")]
    act(old, "keep_these")
    assert (old.state.not_kept, old.state.choices.settings) == ("", Settings(reset=[BAND], omit=[OTHER]))


@pytest.mark.slow
def test_a_decision_from_before_present_was_pressed_is_kept_then(start):
    _, visit = start()
    host, _other = visit(), visit()
    act(host, "resume_name", "A. N.")
    act(host, "treat", *BAND, "reset")
    assert not Path("kept.json").exists()
    act(host, "present", "secret", "")
    assert (host.state.not_kept, [(each.kind, each.name) for each in kept().minutes]) == (
        "",
        [("reset", "A. N.")],
    )


@pytest.mark.slow
def test_every_decision_on_any_served_run_is_kept_and_so_is_going_back(start):
    Path("earlier.csv").write_bytes(NARROW.read_bytes())
    act(first := start()[1](), "explain", *BAND, "from last week")
    first.close()
    page = start("earlier.csv")[1]()
    act(page, "explain", *BAND, "radar")
    act(page, "open_run", "earlier.csv")
    assert ("note removed" in page.bridge.regions["minutes"], page.state.not_kept) == (False, "")
    act(page, "explain", *OTHER, "on the earlier run")
    act(page, "open_run", "narrow.csv")
    before = page.bridge.page["address"]
    act(page, "treat", *BAND, "reset")
    notes = {BAND: "radar", OTHER: "on the earlier run"}
    assert (page.state.not_kept, kept().settings.reset, kept().reasons) == ("", (BAND,), notes)

    act(page, "restore", before, "")
    act(page, "treat", *OTHER, "omit")
    assert (page.state.not_kept, kept().settings, kept().reasons) == ("", Settings(omit=[OTHER]), notes)
    assert [entry.kind for entry in kept().minutes] == ["note", "note", "note", "reset", "count", "omit"]
    assert all(entry.time for entry in kept().minutes)

    act(page, "open_run", "earlier.csv")
    act(page, "switch_scan", "2", False)  # Next week, that would drop a scan of another run.
    assert (kept().settings.drop_scan, "only for narrow.csv" in page.state.not_kept) == ((), True)


@pytest.mark.slow
def test_a_follower_who_comes_early_follows_and_is_given_what_the_presenter_has_worked_out(start):
    act(start()[1](), "explain", *BAND, "from last week")
    _, visit = start()
    host, follower = visit(), visit(follow=Talks().opened_by("secret").name)
    assert (follower.state.role, host.state.not_kept) == ("waiting", "")
    act(host, "present", "secret", "")
    act(host, "treat", *OTHER, "reset")
    assert (follower.state.role, follower.state.minutes) == ("following", kept().minutes)
    assert follower.state.screen is host.state.screen
    theirs, own = (json.loads(page.bridge.answer)["regions"] for page in (follower, host))
    assert theirs["result-numbers"] == own["result-numbers"] != follower.bridge.regions["result-numbers"]
    assert "Not kept" not in theirs["run-title"] + theirs["minutes"]

    act(follower, "clear")
    assert (follower.state.role, kept().settings.reset) == ("away", (OTHER,))
    assert "what-if" not in json.loads(follower.bridge.answer)["regions"]["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("treatment", ["reset", "omit"])
def test_a_candidate_whose_peak_has_moved_keeps_one_row_and_its_reason(start, monkeypatch, treatment):
    cluster = Analysis(run := read_run(NARROW)).candidates[0].cluster_hz
    earlier = tuple(end + 1000 for end in cluster)  # The bins are 1 kHz apart.
    Path("kept.json").write_bytes(dump_settings(Settings(reset=[earlier]), {earlier: "radar"}, run))
    page, files = start()[1](), []
    assert not any(words in page.bridge.regions["candidates"] for words in ("partly", "<li "))
    act(page, "treat", *cluster, treatment)
    listed = page.bridge.regions["candidates"]
    assert (listed.count("<li "), listed.count('value="radar"')) == (treatment == "omit", 1)
    (topic,) = topics_of(page.state.minutes, page.state.analysis)
    assert [entry.kind for entry, stands in topic.entries if stands] == ["note", treatment]

    monkeypatch.setattr(
        type(page.bridge), "download", lambda _, name, content: files.append(content.decode())
    )
    act(page, "save_vetoes", {"{}:{}".format(*cluster): "on"})
    act(page, "export", "axionlimits")
    assert files[0] == "{}:{}  # radar\n".format(*cluster)
    assert "because: radar" in files[1]


def test_a_veto_file_has_every_range_however_many(start, monkeypatch):
    bands = [(5.6e9 + 1e4 * number, 5.6e9 + 1e4 * number + 1) for number in range(500)]
    page, files = start(*(f"--reset={low}:{high}" for low, high in bands))[1](), []
    monkeypatch.setattr(type(page.bridge), "download", lambda _, name, content: files.append(content))
    act(page, "save_vetoes", {"{}:{}".format(*band): "on" for band in bands})
    assert len(files[0].splitlines()) == 500


def test_a_confidence_that_an_older_file_has_for_its_level_becomes_the_level():
    content = {"format": "halobpm-settings", "format_version": 3, "options": {"level": 0.95}}
    assert load_settings(json.dumps(content).encode(), "old.json").settings.level == 0.05


def test_the_help_of_serve_has_its_flags_in_groups():
    sections = re.split(r"(?m)^(\w.*):\n", CliRunner().invoke(halobpm, ["serve", "--help"]).output)
    groups = dict(zip(sections[1::2], sections[2::2], strict=True))
    wanted = {"Serving": "--port", "Reading a run": "--veto-file", "Processing a manifest": "--mask"}
    assert all(flag in groups[heading] for heading, flag in (wanted | {"The limit": "--level"}).items())


@pytest.mark.slow
@pytest.mark.parametrize("export", ["figure-svg", "slide-png"])
def test_a_figure_of_a_comparison_keeps_its_legends_apart_and_owns_to_the_excess(start, monkeypatch, export):
    Path(overlay := "a-limit-with-quite-a-long-name.txt").write_text("2.3e-5 2e-14\n2.33e-5 2e-14\n")
    state = start(str(CASES / "shallow.csv"), "--reset-top=1", "--overlay", overlay)[1](
        compare="shallow.csv"
    ).state
    legends = []

    def measure(figure, *_rest):
        legends.extend(
            (each.get_window_extent(), [text.get_text() for text in each.texts]) for each in figure.legends
        )
        return b""

    monkeypatch.setattr(files, "saved", measure)
    DOWNLOADS[export].content(state.analysis, screen=state.screen)
    (curves, _), (key, texts) = legends
    assert key.x1 < curves.x0
    assert {overlay, "The compared run has an excess"} <= set(texts)


@pytest.mark.slow
def test_what_lies_on_only_one_of_two_runs_raises_no_notice(start):
    Path("far.csv").write_text(
        "frequency_hz,excess,sensitivity\n" + "".join(f"{9e9 + 1e3 * n},0.1,1\n" for n in range(9))
    )
    page = start("far.csv")[1](compare="far.csv")
    page._runs._overlay(HEADER + b"3.72e-5 2e-14\n3.73e-5 2e-14\n", "on-the-other.txt")
    assert (page.state.notices, len(page.state.published)) == ((), 1)
    act(page, "treat", *BAND, "omit")
    assert not any("no bins" in warning for warning in (*page.state.compared.warnings, *page.state.notices))
    page._runs._overlay(HEADER + b"1e-6 2e-14\n2e-6 2e-14\n", "on-neither.txt")
    assert "not in view" in page.state.notices[0]
