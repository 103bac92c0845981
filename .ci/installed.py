"""Checks that .ci/packaging runs inside a new environment."""

import importlib
import pkgutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import sds_nb
from sds_nb.studies.experiments import run_study


def contents(source: str) -> None:
    """Every file of the package is shipped, and every module loads without the notebook tools."""
    installed = Path(sds_nb.__file__).parent
    assert installed.is_relative_to(sys.prefix), f"sds_nb was loaded from {installed}"
    wanted = {path.relative_to(source) for path in Path(source).rglob("*")} | {Path("py.typed")}
    missing = [str(path) for path in wanted if not (installed / path).exists()]
    assert not missing, f"not shipped: {missing}"
    for tool in ("nbdev", "fastcore"):
        assert find_spec(tool) is None, f"{tool} was installed with the package"
    for module in pkgutil.walk_packages(sds_nb.__path__, "sds_nb."):
        importlib.import_module(module.name)


def names_extra(extra: str, action: Callable[[], object]) -> None:
    try:
        action()
    except sds_nb.InputError as error:
        assert f'pip install ".[{extra}]"' in str(error), error
    else:
        raise AssertionError(f"the {extra} extra was not needed")


def extras() -> None:
    """Without extras, whatever needs one names the command that installs it."""
    demo = subprocess.run([Path(sys.executable).with_name("sds-nb"), "demo"], capture_output=True, text=True)
    assert demo.returncode == 2 and len(demo.stderr.splitlines()) == 1, demo.stderr
    assert 'pip install ".[data]"' in demo.stderr, demo.stderr
    with tempfile.TemporaryDirectory() as folder:
        # A file's first bytes choose its reader, so no more are needed.
        for extra, start in {"excel": b"\xd0\xcf\x11\xe0", "stats": b"$FL2", "parquet": b"PAR1"}.items():
            Path(folder, extra).write_bytes(start)
            names_extra(extra, partial(sds_nb.read_table, Path(folder, extra)))
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        scheduler = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        names_extra("dask", partial(run_study, sds_nb.Design(), runs=1, scheduler=scheduler))


if __name__ == "__main__":
    {"contents": contents, "extras": extras}[sys.argv[1]](*sys.argv[2:])
