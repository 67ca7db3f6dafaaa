import runpy
from pathlib import Path

import da_core

DOCS = Path(__file__).parent.parent / "docs"


def test_the_api_page_is_current():
    page = runpy.run_path(str(DOCS / "write_api.py"))["page"]()
    assert all(f"\n### {name}\n" in page for name in da_core.__all__)
    written = (DOCS / "api.md").read_text(encoding="utf-8")
    assert written == page, "run `python docs/write_api.py`"
