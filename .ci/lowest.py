"""Print what users install, at the lowest versions that pyproject.toml allows, for `pip -r`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
wanted = [each for name in extras if name not in ("all", "test", "dev") for each in extras[name]]
for requirement in project["dependencies"] + wanted:
    print(re.sub(",.*", "", requirement).replace(">=", "=="))
