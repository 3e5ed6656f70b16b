"""Whether memory is level after many studies, each with another model.

Each is checked, run, ranked and drawn. The argument is how many there are.
"""

import sys

from benchmarks.heavy_studies import another_model
from benchmarks.measure import finish, processes, show


def megabytes(server):
    groups = {
        "server": [server.process],
        "side process": server.side_processes(),
        "worker": server.workers(),
    }
    return {name: max(p.memory_info().rss for p in ps) / 2**20 for name, ps in groups.items() if ps}


if __name__ == "__main__":
    count, seen = int(sys.argv[1]) if sys.argv[1:] else 1000, {}
    with processes() as started:
        server = started.server("--workers", 1, MPRK_CACHE="")
        for number in range(1, count + 1):
            study = finish(server, another_model(number))
            for path in ("ranking", "plots/trajectory.json", "result.csv"):
                server.http.get(f"{study}/{path}").raise_for_status()
            if number % (count // 10) == 0:
                seen[number] = megabytes(server)
                print(
                    f"  {number:>5}:", ", ".join(f"{k} {v:.0f} MB" for k, v in seen[number].items())
                )
    half, end = list(seen.items())[4], list(seen.items())[-1]
    for name in end[1]:
        growth = 1024 * (end[1][name] - half[1][name]) / (end[0] - half[0])
        show(f"growth of the {name} for each study of the second half", growth, "kB", at_most=20)
