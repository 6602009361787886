"""The options with which XLA compiles for a CPU."""

from typing import Any

import jax


def cpu_options(precision: str) -> dict[str, Any]:
    # Every core has a task of its own, so sharing out one loop only makes threads wait.
    skipped = ["cpu-parallel-task-assigner"]
    if precision == "float64":
        # Summing in stages takes twice as long, and only a float32 likelihood needs the digits.
        skipped.append("tree_reduction_rewriter")
    options = {"xla_disable_hlo_passes": ",".join(skipped), "xla_cpu_prefer_vector_width": 512}
    # LLVM's higher levels add half to the compiling, and these loops run no faster.
    options["xla_backend_optimization_level"] = 1
    if jax.__version_info__ < (0, 10, 3):
        # XLA's older emitters, where they still exist, compile these programs twice as fast.
        options["xla_cpu_use_fusion_emitters"] = False
    # YNNPACK's fused sums race on a busy machine, and then give wrong numbers in silence.
    only_products = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
    return options | if_known(only_products)


def if_known(options: dict[str, Any]) -> dict[str, Any]:
    """These options, or none if XLA has dropped them, as it does with experimental ones."""
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError as error:
        if "No such compile option" not in str(error):
            raise
        return {}
    return options
