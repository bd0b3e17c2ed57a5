"""Kill forked runs at seeded moments, resume them, and print how each went.

A moment is a count of calls that Python makes, so it falls inside steps and inside writes alike.
"""

import json
import os
import random
import signal
import sys
from pathlib import Path

import numpy as np

import erm_gpu as erm
from erm_gpu.engines.exact import elimination
from erm_gpu.runtime import checkpoint

work, root, trials = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
h = erm.models.plaquette(3, 4, "cylinder")
checkpoint._PATIENCE = 0
# Every run must make the same calls, so the exact engine may not change to its compiled loops on the way.
elimination._before_numba.work = elimination._LOADING = 10**12
noted, note = [], checkpoint.Journal.note


def counted_note(journal, *arguments):
    noted.append(journal.name)
    note(journal, *arguments)


checkpoint.Journal.note = counted_note


def run(folder, on_call=None):
    sys.setprofile(None if work == "states" else on_call)
    space = erm.solve(h, "dense" if work == "dense" else "exact", seed=1, checkpoint=folder).sector(sz=1)
    if work == "states":
        sys.setprofile(on_call)
        space.state(0)
    sys.setprofile(None)
    return space


def killer(calls):
    def on_call(frame, event, _):
        nonlocal calls
        if event == "call" and (calls := calls - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    return on_call


def trace(folder):
    """For each call up to the last write, whether it is part of a write."""
    found = []

    def on_call(frame, event, _):
        if event == "call":
            while frame and frame.f_code is not checkpoint.Journal._write.__code__:
                frame = frame.f_back
            found.append(frame is not None)

    run(folder, on_call)
    return found[: len(found) - found[::-1].index(True)]


clean = run(root / "clean").to_dense()
writing, rng, results = trace(root / "traced"), random.Random(0), []
for trial in range(trials):
    folder = root / str(trial)
    moment = rng.choice([k for k, flag in enumerate(writing) if flag or trial % 2])
    if not (child := os.fork()):
        run(folder, killer(moment))
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    named = "".join(path.read_text() for path in folder.glob("erm-*.json"))
    unnamed = any(path.name not in named for path in folder.glob("*.data"))
    noted.clear()
    resumed = run(folder)
    redone, vectors = len(noted), resumed.to_dense()
    distance = np.abs(vectors @ (vectors.T @ clean) - clean).max()
    results.append({"status": status, "in_a_write": unnamed, "steps_redone": redone, "distance": distance})
print(json.dumps(results))
