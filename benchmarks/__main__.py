"""Run all benchmarks, or those named, and print a Markdown table."""

import sys

from . import all_at_once, elimination, experiments, fits, kernels, reduced, residuals, shocks

BENCHMARKS = {
    "peers": all_at_once.against_peers,
    "full-size": all_at_once.at_full_size,
    "growth": all_at_once.growth,
    "long-peer": elimination.against_casadi,
    "mumps": elimination.against_mumps,
    "time-elements": elimination.growth,
    "memory": elimination.memory_and_forecast,
    "jax": reduced.against_jax,
    "long-horizon": reduced.long_horizon,
    "long-table": reduced.long_table,
    "parameters": reduced.many_parameters,
    "real-data": fits.public_data,
    "shocks": shocks.against_a_smooth_fit,
    "shock-peers": shocks.against_finite_volumes,
    "experiments": experiments.growth,
    "residuals": residuals.long_records,
    "start-up": reduced.start_up,
    "machine": kernels.machine_use,
    "gradient": reduced.gradient_against_jax,  # last: JAX's threads stay in this process
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}")
print("| measure | result | target | ours; the other |\n|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
