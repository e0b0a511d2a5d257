"""The commands' progress, in a log."""

import time

from halobpm_dashboard.cli import progress


def test_a_log_gets_a_plain_line_for_long_work_and_none_for_short(monkeypatch, capsys):
    now = [time.time()]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    bar = progress.ProgressBar()
    for seconds, task, done in [
        (0, "Short", 0),
        (1, "Short", 4),
        (0, "Long", 0),
        (6, "Long", 1),
        (1, "Long", 2),
    ]:
        now[0] += seconds
        bar(task, done, 4)
    bar.close()
    assert capsys.readouterr().err == "Long: 25%\n"
