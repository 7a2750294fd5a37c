"""Resident memory of the client and its worker over many cheap cases.

    python benchmarks/memory.py [CASES]

It needs psutil, which comes with the extra `cluster`.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil

import superhedge
from superhedge.files import to_toml
from superhedge.files.code import shipped


def main(count: int) -> None:
    client = psutil.Process()

    def sample(done: int, total: int, _: dict[str, Any]) -> None:
        if done == 1 or done % max(total // 10, 1) == 0:
            workers = sum(child.memory_info().rss for child in client.children())
            print(
                f"{done:5} {client.memory_info().rss / 1e6:9.1f} {workers / 1e6:9.1f}", flush=True
            )

    calls = [{"maturity": 1.0, "strike": strike} for strike in (100, 120, 128)]
    experiment = {
        "base": shipped("data") / "small.toml",
        "set": {"uncertainty": {}, "hedge.instruments": calls, "solve.tolerance": 1e-3},
        "grid": {"model_error.absolute": [1e-5 * k for k in range(count)]},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "memory.toml")
        path.write_text(to_toml(experiment))
        print("cases client MB worker MB")
        print(superhedge.run(path, out=Path(folder, "out"), workers=1, progress=sample).counts)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
