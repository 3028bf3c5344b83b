import rich.console

from spmlm_pymc import _progress


def shown(monkeypatch, capsys, reports):
    """The bar after reports of (seconds, done), out of 100."""
    clock = [1.0]
    monkeypatch.setattr(rich.console, "monotonic", lambda: clock[0])
    monkeypatch.setenv("COLUMNS", "120")
    with _progress.progress("Draws", 100, shown=True) as show:
        for clock[0], done in reports:
            show(done)
    return capsys.readouterr().err


def test_long_work_gives_the_time_left_at_the_pace_since_tuning(monkeypatch, capsys):
    assert "about 0:02:20 left" in shown(monkeypatch, capsys, [(500, 10), (520, 20), (540, 30)])


def test_work_that_begins_again_has_a_new_pace_and_keeps_its_elapsed_time(monkeypatch, capsys):
    bar = shown(monkeypatch, capsys, [(11, 50), (21, 100), (31, 10), (61, 20)])
    assert "0:01:00 about 0:04:00 left" in bar


def test_short_or_finished_work_gives_no_time_left(monkeypatch, capsys):
    assert "left" not in shown(monkeypatch, capsys, [(2, 30), (3, 60)])
    assert "left" not in shown(monkeypatch, capsys, [(100, 50), (200, 100)])
