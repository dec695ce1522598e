import argparse
import os
import platform
import warnings
from importlib import metadata

from bandit_tables import DataWarning
from benchmarks import (
    auto,
    catalogue,
    changes,
    coverage,
    exports,
    live,
    logs,
    meta,
    on_jax,
    regret,
    release,
    scaling,
    service,
    shop,
    shops,
    speed,
    stopping,
    store,
    studies,
    suites,
    tables,
    traffic,
    verdicts,
    words,
)

SECTIONS = {
    "decision": speed.decision,
    "baselines": speed.baselines,
    "options": speed.options,
    "step": speed.step,
    "release": release.compare,
    "paper": speed.paper,
    "suite": speed.suite,
    "start": speed.start,
    "spectrum": speed.spectrum,
    "scaling": scaling.agents,
    "loading": scaling.loading,
    "tables": tables.compare,
    "gittins": auto.gittins,
    "versus": auto.fresh,
    "spheres": auto.spheres,
    "changes": changes.changes,
    "weekends": changes.weekends,
    "traffic": traffic.walk,
    "live": live.compare,
    "parts": auto.parts,
    "cost": auto.cost,
    "logging": auto.logging,
    "scores": suites.coverage,
    "problems": suites.problems,
    "policy": studies.policy,
    "paired": studies.paired,
    "drawn": studies.fresh_coverage,
    "fresh": studies.fresh_time,
    "defaults": regret.defaults,
    "drift": regret.drift,
    "mu": regret.mu,
    "direct": regret.direct,
    "bounds": regret.bounds,
    "identify": stopping.rounds,
    "wrong": stopping.wrong,
    "recommend": stopping.losses,
    "logistic": stopping.logistic,
    "audit": logs.tightness,
    "coverage": coverage.intervals,
    "exports": exports.coverage,
    "verdicts": verdicts.equal_arms,
    "power": verdicts.power,
    "peeking": verdicts.peeking,
    "users": exports.cost_of_units,
    "bandits": coverage.bandits,
    "alarms": coverage.false_alarms,
    "logs": logs.cost,
    "command": logs.command,
    "serving": service.speed,
    "units": service.mistakes,
    "coat": catalogue.regret,
    "late": catalogue.late_items,
    "items": catalogue.speed,
    "store": store.speed,
    "decide": store.against_release,
    "relearn": store.relearning,
    "growth": store.growth,
    "shops": shops.shops,
    "kills": store.kills,
    "lift": store.lift,
    "worker": store.start,
    "ppo": meta.ppo,
    "linear": meta.linear,
    "sphere": meta.sphere,
    "text": words.text,
    "language": words.language,
    "thompson": meta.thompson,
    "vector": meta.vector,
    "jax": on_jax.speed,
    "backends": on_jax.agreement,
    "reference": on_jax.reference,
    "precision": on_jax.certificate,
    "compiled": on_jax.ppo,
    "collect": meta.collecting,
    "tags": shop.tags,
    "titles": shop.titles,
    "shop": shop.size,
}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description="Measure the figures in the docs.")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"by default all of: {', '.join(SECTIONS)}")
    parser.add_argument("--data-dir", help="a folder of ARFF files to use instead of downloading them from OpenML")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    if arguments.data_dir:
        os.environ["LINBANDIT_DATA_DIR"] = arguments.data_dir
    warnings.simplefilter("ignore", DataWarning)

    packages = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "gymnasium"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        headings, *rows = SECTIONS[name]()
        for row in (headings, ["---"] * len(headings), *rows):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
