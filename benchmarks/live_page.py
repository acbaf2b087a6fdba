"""How long the live page takes to answer, with 20,000 series and 500 open incidents.

python benchmarks/live_page.py
"""

import statistics
import sys
import time
from pathlib import Path
from urllib.parse import quote

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.system import running, series

SERVICES, PODS, BROKEN = 2000, 10, 500
TRIES = 7


def median_ms(action):
    """Of processor time, so that other work on the machine matters little."""
    taken = []
    for _ in range(TRIES):
        started = time.process_time()
        action()
        taken.append(1000 * (time.process_time() - started))
    return statistics.median(taken)


with running() as system:
    calm = {series(f"s{s}", f"p{p}"): 100 for s in range(SERVICES) for p in range(PODS)}
    system.feed(220, calm)
    system.feed(10, calm | dict.fromkeys(list(calm)[: BROKEN * PODS], 5000))
    stories = system.board.open_stories()
    print(f"{len(calm):,} series, {len(stories)} open incidents\n")
    print("| request | ms | kB |\n|---|---|---|")
    paths = "/", f"/incidents/{stories[0].id}", "/search?q=s1+p3", "/api/incidents", "/metrics"
    for path in (*paths, f"/series?key={quote(next(iter(calm)))}"):
        size = len(system.get(path).data) / 1000
        print(f"| `{path[:16]}` | {median_ms(lambda at=path: system.get(at)):.0f} | {size:.0f} |")
    upkeep = median_ms(lambda: system.board.holding([system.tracker]))
    print(f"\nKeeping the board up to date takes the stream {upkeep:.0f} ms each second.")
