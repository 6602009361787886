"""The saved results of format 1, and altered copies that cost no computing."""

import numpy as np

import jaxgeo
from tests.support import ROOT

FOLDER = ROOT / "tests" / "data" / "format-1"
COMMANDS = ("cv", "fit", "outliers", "influence", "variogram", "krige", "pattern")
HOSTILE = "_</title><script>window.ran=1</script><img src=x.png onerror=ran=1>\"'$\\oops{$\x1b降"


def saved(command):
    return jaxgeo.load(FOLDER / command)


def altered(command, alter):
    """`alter` changes the document and the arrays in place."""
    result = saved(command)
    document, arrays = result.to_dict(), dict(result._arrays)
    alter(document, arrays)
    return type(result)(document, arrays)


def hostile(document, arrays):
    """Put markup and broken mathtext wherever a user's own text can arrive."""
    settings = document["settings"]
    settings |= {key: HOSTILE for key in ("formula", "response", "unit") if key in settings}
    settings["coords"] = [HOSTILE, HOSTILE]
    document["notices"] = [HOSTILE]
    arrays["command_line"] = np.array(["jaxgeo", HOSTILE * 3])
    if "sites" in document:
        document["sites"]["name"] = [HOSTILE] * document["n"]
    if document["command"] == "fit":
        (_, first), *others = document["parameters"].items()
        document["parameters"] = {f"beta[{HOSTILE}]": first, **dict(others)}
    if document["command"] == "cv":
        document["verdict"] = HOSTILE
        document["models"] = {HOSTILE + name: model for name, model in document["models"].items()}
        for standing in document["comparison"]:
            standing["model"] = HOSTILE + standing["model"]
        for model in document["models"].values():
            model["strata"] = {HOSTILE + name: found for name, found in model["strata"].items()}
