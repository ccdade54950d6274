"""Run all benchmarks, or those named, and print their figures. docs/performance.md quotes some."""

import multiprocessing
import sys

from . import (
    all_at_once,
    design,
    elimination,
    experiments,
    fits,
    kernels,
    predictions,
    reduced,
    residuals,
    search,
    shocks,
    sorption,
    start_up,
)

TABLES = {
    "Fits with no mesh stated": {
        "methods": search.by_method,
        "real-data": fits.public_data,
        "sorption": sorption.public_data,
        "smooth-law": fits.smooth_law,
        "experiments": experiments.growth,
    },
    "Finite volumes, against other tools": {
        "shock-peers": shocks.against_finite_volumes,
        "cadet": search.against_cadet,
        "reference": search.memory_and_compiling,
    },
    "After a fit": {
        "prediction": predictions.on_a_grid,
        "likelihood": predictions.likelihood,
        "design": design.against_the_fit,
    },
    "Against a search on DG meshes alone": {"search": search.against_the_earlier_search},
    "All at once, against other tools": {
        "peers": all_at_once.against_peers,
        "long-peer": elimination.against_casadi,
        "mumps": elimination.against_mumps,
        "executable": elimination.against_the_executable,
    },
    "All at once, on large meshes": {
        "full-size": all_at_once.at_full_size,
        "growth": all_at_once.growth,
        "time-elements": elimination.growth,
        "memory": elimination.memory_and_forecast,
        "capturing": all_at_once.shock_capturing,
        "export": all_at_once.export_and_whole_model,
    },
    "The reduced method": {
        "jax": reduced.against_jax,
        "gradient": reduced.gradient_against_jax,
        "long-horizon": reduced.long_horizon,
        "long-table": reduced.long_table,
        "residuals": residuals.long_records,
        "parameters": reduced.many_parameters,
        "machine": kernels.machine_use,
    },
    "Starting and compiling": {"start-up": start_up.imports, "compiling": start_up.compiling},
}


def main(chosen: list[str]) -> None:
    names, failed = [name for table in TABLES.values() for name in table], []
    if unknown := set(chosen) - set(names):
        sys.exit(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(names)}")
    for title, table in TABLES.items():
        if wanted := [name for name in table if name in (chosen or names)]:
            print(f"\n### {title}\n\n| measure | result | target | details |")
            print("|---|---|---|---|", flush=True)
        for name in wanted:
            # Each has its own process, so that none inherits the memory or the threads of another.
            process = multiprocessing.get_context("spawn").Process(target=table[name])
            process.start()
            process.join()
            failed += [name] * bool(process.exitcode)
    if failed:
        sys.exit(f"these benchmarks failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
