import shlex

import numpy as np
import pytest

from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.cli.main import jaxgeo as cli
from jaxgeo.dataset.prepare import prepare
from jaxgeo.report.command import equivalent_command, typed_command, with_command
from tests.saved import altered, saved
from tests.support import data_path

RAIN = data_path("swiss_outliers.csv")
SPLITTING = ["split_prior", "holdout", "splits", "strata", "folds", "block_size", "buffer"]


def parsed(line):
    _, name, *words = shlex.split(line)
    return cli.get_command(None, name).make_context(name, words).params


@pytest.mark.parametrize(
    "words",
    [
        ["influence", "a b.csv", "z ~ x", "--group", "1,2", "--group", "3", "--anisotropy"],
        ["cv", "a.csv", "z", "z ~ x", "--fix", "nugget=0", "--fix", "df=4", "--missing", "-9"],
        ["pattern", "it's.csv", "--window", "-1,0,-1,0", "--delimiter", ";"],
    ],
)
def test_a_kept_command_parses_to_the_same_options(words):
    options = parsed(shlex.join(["jaxgeo", *words]))
    given = {k: v for k, v in options.items() if k not in ("as_json", "out", "report", "overwrite")}
    assert parsed(typed_command(with_command(saved(words[0]), given))) == options


@pytest.mark.filterwarnings("error::jaxgeo.JaxgeoWarning")
@pytest.mark.parametrize(
    "options",
    [{"holdout": "25%"}, {"split_prior": "loo"}, {"strata": "kmeans:3"}, {"folds": 5}]
    + [{"split_prior": prior} for prior in ("block", "buffer", "distance", "intensity")],
)
def test_a_command_made_from_the_settings_gives_the_same_splits(options):
    dataset = prepare(RAIN, "rainfall")
    made, settings = make_splits(dataset, **options)

    def alter(document, _):
        dropped = (*SPLITTING, "holdout_per_stratum")
        others = {k: v for k, v in document["settings"].items() if k not in dropped}
        document["settings"] = others | settings

    flags = parsed(equivalent_command(altered("cv", alter)))
    again, _ = make_splits(dataset, **{name: flags[name] for name in SPLITTING})
    np.testing.assert_equal([again.held_out, again.buffers], [made.held_out, made.buffers])


@pytest.mark.parametrize("command", ["cv", "fit", "outliers"])
def test_it_repeats_every_option_that_was_typed(command):
    typed, derived = (parsed(line(saved(command))) for line in (typed_command, equivalent_command))
    stated = {k: v for k, v in typed.items() if v is not None and k not in ("data", "formula")}
    assert stated.items() <= derived.items()


@pytest.mark.parametrize("change", [{"split_prior": "given"}, {"scores": ["log_score", "mine"]}])
def test_python_objects_have_no_command(change):
    result = altered("cv", lambda document, _: document["settings"].update(change))
    assert equivalent_command(result) is None
