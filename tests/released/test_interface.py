"""A program written against a release keeps working. `interface.py` recorded each release."""

import json
import re
from pathlib import Path

import pytest

import jaxgeo
from tests.released import interface

RELEASED = json.loads((Path(__file__).parent / "0.1.0.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")


def broken_calls(before, now):
    """The parameters at which a call that suited the first signature fails or changes."""
    current = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(now)}
    broken = []
    for place, (name, kind, *default) in enumerate(before):
        new_place, new_kind, new_default = current.pop(name, (None, None, None))
        moved = kind in POSITIONAL and new_place != place
        narrowed = new_kind not in (kind, "POSITIONAL_OR_KEYWORD")
        broken += [name] * bool(moved or narrowed or (default and new_default != default))
    required = (name for name, (_, kind, default) in current.items() if not default)
    return broken + [name for name in required if not current[name][1].startswith("VAR")]


def test_the_comparison_of_signatures_notices_each_kind_of_break():
    def breaks(function):
        return broken_calls(*map(interface.signature, (lambda a, b=1, *, c=2: 0, function)))

    assert breaks(lambda a=0, b=1, c=2, *more, d=3, **rest: 0) == []
    assert breaks(lambda a, d=0, b=1, *, c=2: 0) == breaks(lambda a, *, b=1, c=2: 0) == ["b"]
    assert breaks(lambda a, b=1: 0) == breaks(lambda a, b=1, *, c=3: 0) == ["c"]
    assert breaks(lambda a, b=1, *, c=2, d: 0) == ["d"]


def test_names_and_signatures():
    now = interface.names()
    assert set(RELEASED["names"]) - set(now) == set()
    broken = {name: broken_calls(before, now[name]) for name, before in RELEASED["names"].items()}
    assert {name: found for name, found in broken.items() if found} == {}
    assert issubclass(jaxgeo.InputError, ValueError)
    assert issubclass(jaxgeo.JaxgeoWarning, UserWarning)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_arguments_and_flags(command):
    before, now = RELEASED["flags"][command], interface.flags()[command]
    kept, added = len(before["arguments"]), now["options"].keys() - before["options"].keys()
    assert now["arguments"][:kept] == before["arguments"]
    assert {flag: now["options"].get(flag) for flag in before["options"]} == before["options"]
    new = now["arguments"][kept:] + [now["options"][flag] for flag in added]
    assert not any(required for _, required in new)


@pytest.mark.parametrize("option", RELEASED["choices"])
def test_choices(option):
    offered = re.findall(r"[\w-]+", interface.refusal(option))
    assert set(RELEASED["choices"][option]) - set(offered) == set()


@pytest.mark.parametrize("call", RELEASED["documents"])
def test_json_keys_and_their_types(call):
    """`null` stands for any number that is not finite, and a list may be empty in this run."""
    before, now = RELEASED["documents"][call], interface.document(call)

    def is_kept(path):
        if path not in now:
            return "[]" in path and f"{path.rpartition('[]')[0]}[]" not in now
        allowed = set(before[path].split())
        allowed |= {"integer", "null"} if "number" in allowed else set()
        return allowed == {"null"} or set(now[path].split()) <= allowed

    assert {path: (before[path], now.get(path)) for path in before if not is_kept(path)} == {}


@pytest.mark.parametrize("options", RELEASED["splits"])
def test_a_seed_keeps_its_splits(options):
    drawn = [interface.splits(json.loads(options), seed) for seed in (0, 7)]
    assert drawn == RELEASED["splits"][options]


def test_a_seed_keeps_its_splits_in_cv():
    assert interface.cv_splits() == RELEASED["cv"]["splits"]
