"""Results saved by the first release must open in every later one."""

import json

import numpy as np
import pytest

import jaxgeo
from tests.saved import COMMANDS, FOLDER, HOSTILE, altered, hostile, saved


@pytest.mark.parametrize("command", COMMANDS)
def test_it_opens_whole_prints_converts_and_reports(command, tmp_path):
    result, document = saved(command), json.loads((FOLDER / command / "result.json").read_text())
    with np.load(FOLDER / command / document.pop("arrays")) as arrays:
        np.testing.assert_equal(result._arrays, dict(arrays))
    assert (result.to_dict(), result["format"], result.command) == (document, 1, command)
    assert str(result["n"]) in repr(result)
    assert "<table>" in result._repr_html_()
    assert not result.to_frame().empty
    page = jaxgeo.write_report(FOLDER / command, tmp_path).read_text(encoding="utf-8")
    assert "<img" in page
    assert "<table>" in page


@pytest.mark.parametrize("command", ["fit", "outliers"])
def test_draws_convert_to_arviz(command):
    result = saved(command)
    shape = result["settings"]["chains"], result["settings"]["draws"]
    assert result.to_arviz().posterior["range"].shape == shape


@pytest.mark.parametrize("command", COMMANDS)
def test_users_text_stays_text_in_a_notebook(command):
    shown = altered(command, hostile)._repr_html_()
    assert "&lt;script&gt;" in shown
    assert not any(piece in shown for piece in ("<script", "<img", "\x1b", HOSTILE))


def test_a_notebook_gives_the_verdict_first_and_once():
    result = saved("cv")
    shown, opening = result._repr_html_(), result["verdict"][:30]
    assert shown.count(opening) == 1
    assert shown.index(opening) < shown.index("<table>")
