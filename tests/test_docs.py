"""The manual's examples run, and its links and option lists are whole."""

import re

import matplotlib
import pytest

import jaxgeo
from jaxgeo.cli.main import jaxgeo as commands
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_and_flag_is_documented():
    api, manual = (
        (ROOT / "docs" / "api.md").read_text("utf-8"),
        "".join(p.read_text("utf-8") for p in PAGES),
    )
    assert [name for name in jaxgeo.__all__ if f"`{name}" not in api] == []
    every = [commands.get_command(None, name) for name in commands.list_commands(None)]
    flags = {param.opts[0] for command in every for param in command.params}
    assert [flag for flag in flags if flag.startswith("--") and flag not in manual] == []
