"""The kernels as compiled code: their bounds, and their cache."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Between them, these reach every kernel with odd sizes, gaps and restarts.
UNDER_CHECKS = [
    "tests/engine/test_sums.py",
    "tests/engine/test_snapshots.py::test_state_outlives_a_change_of_settings",
    "tests/engine/test_snapshots.py::test_a_copy_resumes_with_the_very_same_events",
    "tests/engine/test_observations.py::test_batches_of_any_size_give_the_events_of_a_loop",
    "tests/engine/test_observations.py::test_any_settings_take_any_numbers",
    "tests/engine/test_views.py::test_gaps_are_an_event_only_if_they_are_watched",
    "tests/engine/test_views.py::test_a_new_topic_among_embeddings_is_a_change_of_the_mix",
]


def python(*arguments, **variables):
    command, environment = [sys.executable, *arguments], os.environ | variables
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_no_kernel_reads_or_writes_out_of_bounds():
    stray = "import numpy, streamcpd._kernels.order as o; o.select(numpy.zeros(3), 7)"
    assert "IndexError" in python("-c", stray, NUMBA_BOUNDSCHECK="1").stderr
    run = python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", *UNDER_CHECKS, NUMBA_BOUNDSCHECK="1"
    )
    assert run.returncode == 0, run.stdout


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path):
    """Permissions do not stop root, so the second run is told that nothing can be written."""
    use = "from streamcpd._kernels.dependence import inflation as f; f(0.5, 1.0, 4)"
    count = "; print(sum(f.stats.cache_hits.values()))"
    refuse = "import os, tempfile; os.access = lambda *_: False; tempfile.TemporaryFile = None; "
    assert python("-c", use + count, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "0\n"
    assert python("-c", refuse + use + count, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1\n"
