"""Vecchia's approximation at 5,000 to 100,000 sites: 200 splits of 20, with default settings."""

import json
from typing import Any

from benchmarks.measure import warm


def run() -> dict[str, Any]:
    points = [warm(n, models="gaussian", splits=200, holdout=20) for n in (5000, 50_000, 100_000)]
    return {"points": points, "growth": points[1]["seconds"] / points[0]["seconds"]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
