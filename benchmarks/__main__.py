import subprocess
import sys

from benchmarks.measure import describe_machine

PARTS = (
    "kernel",
    "measuring",
    "studies",
    "large",
    "scale",
    "cluster",
    "page",
    "rivals",
    "keep",
    "step_costs",
    "export",
    "solver",
    "sbml",
    "references",
    "scans",
    "dividing",
    "events",
    "design",
    "models",
    "coefficients",
    "many_schemes",
    "heavy_requests",
    "level_memory",
    "reuse",
    "accuracy",
    "random_models",
    "stalls",
    "soak",
)

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"no such part: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
print(describe_machine(), flush=True)
for part in sys.argv[1:] or PARTS:
    print(f"\n{part}", flush=True)
    # A process for each, so that none inherits another's threads, caches or pinned core.
    subprocess.run([sys.executable, "-u", "-m", f"benchmarks.{part}"], check=True)
