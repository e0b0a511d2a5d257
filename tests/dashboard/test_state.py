"""A viewer's edits, and the link, the command and the file that carry them."""

import dataclasses
import json
import shlex
from urllib.parse import parse_qs

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import InputError, Run, Settings, analyze
from halobpm.results.bins import bin_frequencies
from halobpm_dashboard import cli
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.reproduce import command_line
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.choices.settings_file import dump_settings, load_settings
from halobpm_dashboard.page.links import apply_query, query_of
from halobpm_dashboard.page.state import State
from support import CASES, ROOT

NARROW = str(CASES / "narrow.csv")


@pytest.fixture(scope="module")
def catalog():
    catalog = Catalog([NARROW], Choices(Settings()))
    catalog.check()
    return catalog


def opened(catalog, query=""):
    state = State(catalog)
    apply_query(state, parse_qs(query, keep_blank_values=True))
    return state


def analyze_json(*arguments):
    result = CliRunner().invoke(cli.halobpm, [*map(str, arguments), "--json", "--couplings", "2"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def edited_at_random(catalog, seed):
    rng, state = np.random.default_rng(seed), State(catalog)
    low, high = state.band_hz
    state.change(level=rng.uniform(0.05, 0.3), prior=str(rng.choice(["uniform", "log"])), windows=3)
    state.change(
        cluster=10 ** rng.uniform(-7, -5), reset_top=int(rng.integers(3)), drop_scan=["2"][: seed % 2]
    )
    state.change(omit=[(low, rng.uniform(low, low + 1e5))])
    for start in rng.uniform(low, high, 3):
        state.choose(state.choices.adding((start, start + rng.uniform(0, 1e4))))
    state.choose(state.choices.explaining(state.analysis.resets[-1], "a:b,c&d=é+%\n'", state.analysis))
    state.param.update(
        zoom=tuple(sorted(rng.uniform(low, high, 2))), relative_time=rng.uniform(0.3, 3), bt2=True
    )
    state.param.update(selected_hz=state.analysis.candidates[2].frequency_hz, unit_name="gev", tab="quality")
    return state


@pytest.mark.parametrize("seed", range(4))
def test_the_link_the_command_and_the_file_each_give_back_the_view(catalog, seed, tmp_path):
    state = edited_at_random(catalog, seed)
    copy = opened(catalog, query_of(state))
    assert copy.notices == ()
    for name in ("choices", "zoom", "selected_hz", "unit_name", "relative_time", "bt1", "bt2", "tab"):
        assert getattr(copy, name) == getattr(state, name)

    content = dump_settings(state.choices.settings, state.choices.reasons, state.source.run)
    saved = load_settings(content, "saved.json")
    assert Choices(saved.settings, saved.reasons) == state.choices
    (tmp_path / "saved.json").write_bytes(content)
    for arguments in (
        shlex.split(command_line(NARROW, state.choices.settings))[1:],
        ["analyze", NARROW, "--settings", tmp_path / "saved.json"],
    ):
        printed = analyze_json(*arguments)
        assert printed["limit"] == pytest.approx(vars(state.analysis.limit), rel=1e-9)
        assert printed["resets"] == [list(band) for band in state.analysis.resets]


@pytest.mark.parametrize(
    "bad",
    [
        *(
            "level=2",
            "level=nan",
            "top=1.5",
            "top=100000",
            "prior=flat",
            "reset=3:2",
            "reset=x",
            "omit=0:1e99",
        ),
        *(
            "drop-scan=9",
            "zoom=1:2",
            "zoom=5",
            "select=1",
            "unit=eV",
            "time=-1",
            "time=inf",
            "bt1=maybe",
            "tab=none",
        ),
        *(
            "couplings=5:2",
            "expand=all",
            "reason=why",
            "colour=red",
            "hide=x",
            "compare=../x",
        ),
    ],
)
def test_a_bad_value_in_a_link_is_reported_and_the_rest_applies(catalog, bad):
    state = opened(catalog, f"threshold=4&{bad}&reset=5.6e9:5.6001e9")
    [notice] = state.notices
    assert f"“{bad.partition('=')[0]}”" in notice
    assert state.choices.settings == Settings(threshold=4, reset=[(5.6e9, 5.6001e9)])
    assert state.source is catalog.first


def test_a_link_can_take_away_what_the_server_started_with():
    catalog = Catalog([NARROW], Choices(Settings(reset=["5.6e9:5.7e9"], drop_scan=["2"], level=0.2)))
    catalog.check()
    state = State(catalog)
    state.choose(Choices(Settings()))
    assert opened(catalog, query_of(state)).choices == Choices(Settings())
    assert opened(catalog).analysis.what_if


def test_switching_a_candidate_back_on_cuts_it_out_of_a_wider_reset(catalog):
    state = State(catalog)
    best, second = state.analysis.candidates[:2]
    peak = best.frequency_hz
    state.change(reset=[(peak - 1e5, peak + 1e5)], reset_top=2)
    state.choose(state.choices.explaining((peak - 1e5, peak + 1e5), "spur", state.analysis))
    state.switch(peak, best.cluster_hz, counted=True)
    frequency = bin_frequencies(state.analysis)
    distance = np.abs(frequency - peak)
    expected = (distance <= 1e5) & (distance > 2e-6 * peak) | (
        np.abs(frequency / second.frequency_hz - 1) <= 2e-6
    )
    assert state.analysis.n_reset_bins == expected.sum()
    assert [found.reset for found in state.analysis.candidates[:2]] == [False, True]
    assert list(state.choices.reasons.values()) == ["spur", "spur"]


def test_a_refused_change_leaves_the_state_and_its_history(catalog):
    state = State(catalog)
    with pytest.raises(InputError):
        state.change(drop_scan=state.source.run.scans)
    assert (state.can_undo, state.choices) == (False, catalog.choices)


def test_a_folder_offers_only_its_own_runs(tmp_path):
    for name in ("a.csv", ".hidden.csv", "notes.md"):
        (tmp_path / name).write_text("frequency_hz,excess,sensitivity\n1e9,0,1\n")
    (tmp_path / "outside.csv").symlink_to(NARROW)
    (tmp_path / "bad.csv").write_text("x")
    catalog = Catalog([str(tmp_path)], Choices(Settings()), hide_paths=True)
    assert catalog.keys == ["a.csv", "bad.csv"]
    with pytest.raises(InputError, match=r"^bad\.csv"):
        catalog.open("bad.csv")


def test_version_1_of_the_settings_file_still_opens_and_flags_add_to_it():
    path = ROOT / "data" / "example-settings.json"
    saved = load_settings(path.read_bytes(), path.name)
    assert (saved.settings.prior, list(saved.reasons.values())) == ("log", ["Simulated example of a reason"])
    run = ROOT / "data" / "example-run.csv"
    printed = analyze_json("analyze", run, "--settings", path, "--level", 0.2, "--reset", "1:2")
    assert printed["resets"] == [*map(list, saved.reasons), [1, 2]]
    assert printed["limit"] == pytest.approx(
        vars(analyze(run, prior="log", level=0.2, reset=saved.reasons).limit)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade halobpm"),
        ({"format": "other"}, "not a halobpm settings file"),
        ({"options": {"levle": 1}}, "'levle' is not an option"),
        ({"options": {"level": "high"}}, "level is 'high'"),
        ({"options": {"drop_scan": None}}, "is null"),
        ({"options": []}, "must be objects"),
        ({"resets": [{"low_hz": 1}]}, "reset 1 needs"),
        ({"resets": [[1, 2]]}, "reset 1 needs"),
        ({"resets": [{"low_hz": 2, "high_hz": 1}]}, "runs backwards"),
    ],
)
def test_a_bad_settings_file_names_its_fault(change, message):
    content = json.dumps({"format": "halobpm-settings", "format_version": 1} | change).encode()
    with pytest.raises(InputError, match=rf"^saved\.json: .*{message}"):
        load_settings(content, "saved.json")


def test_a_newer_version_of_a_run_keeps_the_same_ranges_reset(catalog):
    state, run = opened(catalog, "reset-top=1&drop-scan=2&select=5.605GHz"), catalog.first.run
    resets, first = (
        state.analysis.resets,
        (run.scan == "1") & (np.abs(run.frequency_hz - state.selected_hz) > 1e4),
    )
    excess = np.where(np.arange(first.sum()) == 100, 9, run.excess[first])
    state.open(dataclasses.replace(catalog.first, run=Run(run.frequency_hz[first], excess, 1)))
    assert state.analysis.resets == resets
    assert not state.analysis.candidates[0].reset
    assert (state.choices.settings.drop_scan, state.selected_hz) == ((), None)


def test_a_link_says_how_a_served_file_was_read_and_a_comparison_shares_the_omissions(tmp_path):
    (tmp_path / "odd.csv").write_text("f,p=q,sensitivity\n5.6,1,1\n5.601,0,1\n5.602,0,1\n")
    catalog = Catalog([NARROW, str(tmp_path)], Choices(Settings()))
    catalog.check()
    state = State(catalog)
    state.open(catalog.open("odd.csv", {"columns": {"excess": "p=q"}, "frequency_unit": "GHz"}))
    copy = opened(catalog, f"{query_of(state)}&omit=5.6005GHz:6GHz&compare=narrow.csv&veto-file={NARROW}")
    assert (copy.analysis.band_hz, copy.compared.omitted) == ((5.6e9, 5.6e9), ((5.6005e9, 6e9),))
    assert ["veto-file" in notice for notice in copy.notices] == [True]


def test_files_of_one_name_get_keys_of_their_own(tmp_path):
    paths = [str(tmp_path / folder / "run.csv") for folder in ("a", "b", "c/b", "a")]
    assert Catalog(paths, Choices(Settings())).keys == ["run.csv", "b/run.csv", "run.csv (2)"]


def test_the_ranges_of_a_link_never_pass_to_another_run(catalog):
    state = opened(catalog, f"run={ROOT}/data/example-run.csv&reset=5.6e9:5.6001e9")
    assert (state.source, state.choices) == (catalog.first, catalog.choices)
    assert parse_qs(query_of(state))["reset"] == ["5.6e9:5.6001e9"]


def test_a_link_with_many_resets_is_applied_in_one_step(catalog):
    state, analyses = State(catalog), []
    state.on_change(lambda: analyses.append(state.analysis), "analysis")
    resets = ",".join(f"{hz}:{hz}" for hz in bin_frequencies(state.analysis)[:900:3].tolist())
    apply_query(state, {"reset": [resets], "level": ["0.2"]})
    state.update_views()
    assert [(each.n_reset_bins, each.settings.level) for each in analyses] == [(0, 0.1), (300, 0.2)]


def test_notes_on_counted_and_omitted_ranges_are_saved(catalog):
    state = State(catalog)
    first, second = (found.cluster_hz for found in state.analysis.candidates[:2])
    for band, note in ((first, "counted"), (second, "omitted")):
        state.choose(state.choices.explaining(band, note, state.analysis))
    state.treat(second, "omit")
    saved = load_settings(
        dump_settings(state.choices.settings, state.choices.reasons, state.source.run), "s.json"
    )
    assert (saved.reasons, saved.settings.omit) == ({first: "counted", second: "omitted"}, (second,))


def test_the_field_and_the_density_stay_with_their_run():
    catalog = Catalog([NARROW, "demo"], Choices(Settings()))
    catalog.check()
    state = opened(catalog, "field-t=8&polarization=random&run-density=0.3&quote-density=0.45&unit=chi")
    assert opened(catalog, query_of(state)).choices == state.choices != catalog.choices
    state.open(catalog.open("demo"))
    assert (state.source.is_demo, state.choices, state.unit_name) == (True, catalog.choices, "ksvz")
