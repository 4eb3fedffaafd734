"""The code in the manual runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.scripts import users_environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("models/*.md")]
SEQUELS = {"tutorial": ["results", "arviz"]}
"""Pages that go on from another, and so run in its process."""
BLOCK = re.compile(r"^( *)```python[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def script(page, guarded=False):
    """A page's Python blocks, each on its own line numbers, so that a traceback fits the page.

    A block with a `__main__` guard is a script of its own, since its workers import it.
    """
    text, code = page.read_text(encoding="utf-8"), []
    for block in BLOCK.finditer(text):
        if ("__main__" in block[2]) == guarded:
            code += [""] * (text.count("\n", 0, block.start(2)) - len(code))
            code += [line.removeprefix(block[1]) for line in block[2].splitlines()]
    return "\n".join(code)


def marks(page):
    """The two Pythons differ most in their ArviZ, so CI opens a saved fit with it on both."""
    return [pytest.mark.arviz if page.stem == "saving" else pytest.mark.statistical]


SCRIPTS = [
    pytest.param(page, guarded, id=page.name + " guarded" * guarded, marks=marks(page))
    for page in PAGES
    for guarded in (False, True)
    if script(page, guarded) and not any(page.stem in names for names in SEQUELS.values())
]


def test_script_keeps_python_blocks_on_their_lines(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Text\n```python\na = 1\n```\n```sh\nls\n```\n- Item\n  ```python\n  b\n  ```\n"
    )
    assert script(page).split("\n") == ["", "", "a = 1", "", "", "", "", "", "", "b"]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "guarded"), SCRIPTS)
def test_page_runs(page, guarded, tmp_path):
    program = tmp_path / f"page_{page.stem}.py"
    sequels = [script(page.with_stem(name)) for name in SEQUELS.get(page.stem, [])]
    program.write_text("\n".join([script(page, guarded), *sequels]), encoding="utf-8")
    folder = tmp_path / "empty"
    folder.mkdir()
    environment = {
        name: value for name, value in users_environment().items() if name != "WGPFR_DATA"
    }
    result = subprocess.run(
        [sys.executable, program],
        cwd=folder,
        env=environment | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr[-5000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
