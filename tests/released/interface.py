"""Describe the public interface of whichever jaxgeo is imported.

`python tests/released/interface.py FILE`, with a release on the path, records that release.
"""

import inspect
import json
import sys
import warnings
from pathlib import Path

import click
import numpy as np

import jaxgeo
from jaxgeo.cli.main import jaxgeo as group

DATA = Path(__file__).parent.parent / "data"
SWISS, CELLS = str(DATA / "swiss_outliers.csv"), str(DATA / "cells.csv")
SHORT = {"draws": 100, "max_repairs": 0}
FIXED = {"sill": 9000, "range": 40000, "nugget": 2000}
CALLS = {
    "cv": lambda: jaxgeo.cv(
        SWISS,
        "rainfall",
        models="gaussian,independent-gaussian",
        strata="quadrants",
        splits=12,
        **SHORT,
    ),
    "cv sir": lambda: jaxgeo.cv(
        SWISS,
        "rainfall",
        models="gaussian",
        strata="quadrants",
        estimator="sir",
        splits=12,
        **SHORT,
    ),
    "fit": lambda: jaxgeo.fit(SWISS, "rainfall", draws=100),
    "fit ml": lambda: jaxgeo.fit(SWISS, "rainfall", method="ml"),
    "outliers": lambda: jaxgeo.outliers(SWISS, "rainfall", **SHORT),
    "influence": lambda: jaxgeo.influence(SWISS, "rainfall", **SHORT),
    "variogram": lambda: jaxgeo.variogram(
        SWISS, "rainfall", bins=5, directions="0,90", envelope=39, cloud=True
    ),
    "krige": lambda: jaxgeo.krige(SWISS, "rainfall", grid=8, draws=100),
    "krige ml": lambda: jaxgeo.krige(SWISS, "rainfall", method="ml", fix=FIXED, grid=8, exceed=300),
    "pattern": lambda: jaxgeo.pattern(
        CELLS, window="0,1,0,1", envelope=39, radii="0.05,0.1,0.2", trend="linear"
    ),
    "cost": lambda: jaxgeo.cost(SWISS, "rainfall", models="gaussian", splits=2, draws=100),
    "devices": lambda: jaxgeo.devices(),
}
SPLITTERS = [
    {},
    {"holdout": "25%"},
    {"split_prior": "distance", "holdout": 5},
    {"split_prior": "stratified"},
    {"strata": "kmeans:3", "holdout": "3,2,1"},
    {"strata": "ffreq"},
    {"split_prior": "loo"},
    {"split_prior": "kfold", "folds": 3},
    {"split_prior": "block", "folds": 3},
    {"block_size": 400, "folds": 3, "buffer": 100},
    {"split_prior": "buffer"},
    {"split_prior": "intensity"},
]

# A flag takes text, and its function lists the choices when it refuses a wrong one.
CHOICES = [
    *(f"cv {name}" for name in ("models", "correlation", "priors", "sampler", "approximation")),
    *(f"cv {name}" for name in ("estimator", "scores", "weights", "split_prior", "fix")),
    *(f"cv {name}" for name in ("distance", "precision")),
    *(f"{command} {name}" for command in ("fit", "krige") for name in ("model", "method")),
    *(f"{command} model" for command in ("outliers", "influence")),
    *(f"variogram {name}" for name in ("estimator", "weights", "correlation")),
    *(f"pattern {name}" for name in ("correction", "kernel", "intensity_correction", "trend")),
]


def signature(function):
    """[name, kind, default] of each parameter, with no default where it is required."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def methods(kind, prefix):
    public = (name for name in dir(kind) if not name.startswith("_"))
    found = {name: getattr(kind, name) for name in public}
    return {
        f"{prefix}.{name}": signature(member) if inspect.isfunction(member) else []
        for name, member in found.items()
        if inspect.isfunction(member) or isinstance(member, property)
    }


def names():
    found = {
        f"plots.{name}": signature(getattr(jaxgeo.plots, name)) for name in jaxgeo.plots.__all__
    }
    for name in set(jaxgeo.__all__) - {"plots", "core"}:
        member = getattr(jaxgeo, name)
        if inspect.isclass(member) and issubclass(member, Exception):
            continue
        found[name] = [] if name == "Result" else signature(member)
        found |= methods(member, name) if inspect.isclass(member) else {}
    for folder in sorted((DATA / "format-1").glob("*/result.json")):
        found |= methods(type(jaxgeo.load(folder.parent)), f"{folder.parent.name}()")
    return dict(sorted(found.items()))


def flags():
    """For each command, its arguments in order and what each option takes."""

    def takes(param):
        if getattr(param, "is_flag", False):
            return "nothing"
        return param.type.name + " repeated" * (param.multiple or param.nargs == -1)

    found = {}
    for name in group.list_commands(None):
        params = group.get_command(None, name).params
        options = [param for param in params if isinstance(param, click.Option)]
        found[name] = {
            "arguments": [[takes(p), p.required] for p in params if p not in options],
            "options": {flag: [takes(p), p.required] for p in options for flag in p.opts},
        }
    return found


def refusal(option):
    """The message for a value that is none of the choices."""
    command, name = option.split()
    data = [CELLS] if command == "pattern" else [SWISS, "rainfall"]
    try:
        getattr(jaxgeo, command)(*data, **{name: {"wrong": 1} if name == "fix" else "wrong"})
    except jaxgeo.InputError as error:
        return str(error)
    raise AssertionError(f"{option} took a wrong value.")


def types(value, path=""):
    """The JSON types at each path of a document. The items of a list share one path."""
    kinds = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null"}
    found = {path: {kinds.get(type(value)) or type(value).__name__}}
    parts = [(f"{path}[]", item) for item in value] if isinstance(value, list) else []
    if isinstance(value, dict):
        parts = [(f"{path}/{key}", item) for key, item in value.items()]
    for inner, item in parts:
        for key, seen in types(item, inner).items():
            found[key] = found.get(key, set()) | seen
    return found


def document(call):
    result = CALLS[call]()
    plain = json.loads(json.dumps(result if isinstance(result, dict) else result.to_dict()))
    return {path: " ".join(sorted(seen)) for path, seen in types(plain).items()}


def splits(options, seed):
    """The first splits of 60 Meuse sites: the held-out rows, and the size of the training set."""
    sites = jaxgeo.example("meuse").iloc[::2].iloc[15:75].reset_index(drop=True)
    count = {} if options.get("split_prior") == "loo" else {"splits": 6}
    drawn = jaxgeo.SpatialSplit(**options, **count, seed=seed).split(sites)
    return [[np.asarray(held).tolist(), len(training)] for training, held in drawn][:6]


def cv_splits():
    """Under the default options, through the command's own function."""
    return jaxgeo.cv(SWISS, "rainfall", models="independent-gaussian", seed=3, **SHORT)["splits"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxgeo.JaxgeoWarning)
    recorded = {
        "names": names(),
        "flags": flags(),
        "choices": {o: refusal(o).split("from: ")[1][:-1].split(", ") for o in CHOICES},
        "documents": {call: document(call) for call in CALLS},
        "splits": {json.dumps(o): [splits(o, seed) for seed in (0, 7)] for o in SPLITTERS},
        "cv": {"splits": cv_splits()},
    }
    sections = (
        f'"{title}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in part.items()) + "\n}"
        for title, part in recorded.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
