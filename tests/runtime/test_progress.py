import pytest

import tvp_models as tvp


@pytest.mark.parametrize(("is_terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_only_a_terminal_gets_a_bar_and_only_if_asked_for(capsys, monkeypatch, is_terminal, progress):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    tvp.fit_many(tvp.RollingAR("y"), tvp.datasets.us_macro()[["infl", "unemp"]][:70], progress=progress)
    written = capsys.readouterr().err
    assert ("\rfitting" in written) if is_terminal and progress else written == ""
