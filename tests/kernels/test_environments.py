import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import gsvdlib
from tests.support.reference import ROOT


def python(*arguments, cwd=ROOT, **variables):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env={**os.environ, **variables},
        capture_output=True, text=True, timeout=600, check=False,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_without_the_jit():
    report = python("-m", "pytest", "-q", "tests/kernels/test_kernels.py", NUMBA_DISABLE_JIT="1")
    assert "7 passed" in report


def test_from_many_threads(rng):
    A, B = rng.standard_normal((2, 4, 3000, 8, 8))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(gsvdlib.gsvd, A, B))
    for a, b, g in zip(A, B, results, strict=True):
        assert np.array_equal(g.X, gsvdlib.gsvd(a, b).X)


def test_in_child_processes_after_use_in_the_parent():
    script = """
import multiprocessing as mp, numpy as np, gsvdlib
pair = tuple(np.random.default_rng(0).standard_normal((2, 3000, 8, 8)))
first = gsvdlib.gsvdvals(*pair)
for method in mp.get_all_start_methods():
    with mp.get_context(method).Pool(2) as pool:
        print(all(np.array_equal(first, x) for x in pool.starmap(gsvdlib.gsvdvals, [pair] * 2)))
"""
    assert set(python("-c", script).split()) == {"True"}


SELECT = """
import gsvdlib
print(gsvdlib.select_alpha(gsvdlib.gsvd([[1], [0]], [[1]]), [3, 1]).alpha)
from gsvdlib._kernels.filter_sums import filter_sums
print(sum(filter_sums.stats.cache_hits.values()), gsvdlib.__file__)
"""


def test_compiled_code_is_cached(tmp_path):
    runs = [python("-c", SELECT, NUMBA_CACHE_DIR=str(tmp_path)).split() for _ in range(2)]
    assert [run[1] for run in runs] == ["0", "1"]


def test_where_no_folder_can_be_written(tmp_path):
    copy = tmp_path / "gsvdlib"
    shutil.copytree(
        Path(gsvdlib.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = copy / "_kernels" / "__pycache__"
    blocked.touch()  # A file in the folder's place stops even root.
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    alpha, _, file = python("-c", SELECT, cwd=tmp_path, **places).split()
    assert Path(file).parent == copy
    assert abs(float(alpha) - 1 / 8) < 1e-6
