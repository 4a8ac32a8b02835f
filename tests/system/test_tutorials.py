"""Runs the tutorials, so that their commands stay true.

The ```sh blocks of a page are one script, run from the top of the source tree
in a fresh sandbox, and every command must succeed.  Other blocks, such as
```console and ```text, are for the reader only."""

import re
from pathlib import Path

import pytest

from harness import attempt

TOP = Path(__file__).resolve().parents[2]
PAGES = sorted((TOP / "docs/tutorials").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_tutorial(page, tmp_path):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.M | re.S)
    assert blocks
    script = tmp_path / "tutorial.sh"
    script.write_text("".join(blocks))
    result = attempt("daim-sandbox", "bash", "-ex", script, cwd=TOP,
                     timeout=180)
    assert result.returncode == 0, result.stdout + result.stderr
