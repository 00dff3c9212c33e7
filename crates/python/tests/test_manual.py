"""The example, and the snippets of the manual that use the package."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE.parents[1]


def run(program, folder):
    done = subprocess.run([sys.executable, program], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_loop_on_the_heaters_settles(tmp_path):
    assert run(PACKAGE / "examples/heaters.py", tmp_path).count("the target") == 3


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "crates/python/README.md"])
def test_the_snippets_of_a_page_run_in_order(tmp_path, page):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert snippets

    (tmp_path / "page.py").write_text("\n".join(snippets))
    run("page.py", tmp_path)
