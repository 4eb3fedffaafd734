"""The code in the manual runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.scripts import users_environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("models/*.md")]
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
    if script(page, guarded)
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
    program.write_text(script(page, guarded), encoding="utf-8")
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


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_relative_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
