"""Python's garbage collector, in a process that is ours alone."""

import atexit
import gc
import sys
from typing import Any

_MANY_MODULES = 50


def spare_lasting_objects() -> None:
    """Importing and tracing make many objects that last, which the collector would scan in vain."""
    modules = len(sys.modules)

    def freeze_imports(phase: str, _: Any) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) > modules + _MANY_MODULES:
            modules = len(sys.modules)
            gc.freeze()

    gc.set_threshold(100_000)
    gc.callbacks.append(freeze_imports)
    atexit.register(gc.freeze)
