"""Pin a release: `python -m tests.releases.make VERSION`, on the commit that is released.

The folder is never made again. It stands for the scripts and the fits that users have kept.
"""

import json
import sys
from pathlib import Path

from tests.releases.fits import CASES, answers
from tests.releases.signatures import signatures


def write_json(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main(version):
    folder = Path(__file__).parent / version
    folder.mkdir()
    write_json(folder / "signatures.json", signatures())
    for name, make in CASES.items():
        fit = make()
        fit.save(folder / f"{name}.nc")
        write_json(folder / f"{name}.json", {k: v.tolist() for k, v in answers(fit).items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
