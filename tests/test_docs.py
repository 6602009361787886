"""The manual's examples run, and its links and option lists are whole."""

import re
import shutil
import subprocess
import sys

import matplotlib
import pytest

import jaxgeo
from jaxgeo.cli.main import jaxgeo as commands
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SHELL = re.compile(r"^```sh\n(.*?)^```", re.DOTALL | re.MULTILINE)
SHELL_PAGES = [page for page in PAGES if SHELL.search(page.read_text("utf-8"))]
QUICK_PAGES = ("variograms.md", "patterns.md", "accelerators.md")
HOURS_LONG = ("papers.md",)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), page.name, "exec"), {})


def run_shell_examples(page, folder, jaxgeo_function):
    """Beside the project's files. What installs, needs a cluster or runs these tests is a stub."""
    for name in ("jaxgeo", "tests", "configs"):
        (folder / name).symlink_to(ROOT / name)
    shutil.copy(ROOT / "jaxgeo" / "data" / "meuse.csv", folder / "sites.csv")
    stubs = ["pip", "sbatch", "dask", *(f"scripts/{p.name}" for p in (ROOT / "scripts").iterdir())]
    lines = [f"{name}() {{ :; }}" for name in stubs] + [f"jaxgeo() {{ {jaxgeo_function}; }}"]
    script = "\n".join(lines + SHELL.findall(page.read_text("utf-8")))
    done = subprocess.run(["bash", "-ec", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", SHELL_PAGES, ids=lambda page: page.name)
def test_shell_examples_have_real_flags_and_files(page, tmp_path):
    printed = run_shell_examples(page, tmp_path, r"""printf '%s\t' "$@"; echo""")
    for line in printed.splitlines():
        name, *arguments = line.split("\t")[:-1]
        commands.get_command(None, name).make_context(name, list(arguments))
        ours = [a for a in arguments if a.startswith(("jaxgeo/", "tests/", "configs/"))]
        assert [path for path in ours if not (ROOT / path).exists()] == []


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name not in QUICK_PAGES))
        for page in SHELL_PAGES
        if page.name not in HOURS_LONG
    ],
)
def test_shell_examples_run(page, tmp_path):
    real = f'[[ "$*" == *--scheduler* ]] || "{sys.executable}" -m jaxgeo "$@"'
    run_shell_examples(page, tmp_path, real)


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
    assert [name for name in jaxgeo.__all__ if name not in re.findall(r"`(\w+)", api)] == []
    every = [commands.get_command(None, name) for name in commands.list_commands(None)]
    flags = {param.opts[0] for command in every for param in command.params}
    documented = set(re.findall(r"--[a-z][a-z-]*", manual))
    assert {flag for flag in flags if flag.startswith("--")} - documented == set()
