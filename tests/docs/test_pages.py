import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("README*.md"), *ROOT.glob("docs/*.md")]


def links(page):
    return {(page.parent / target).resolve() for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file(page):
    assert [target for target in links(page) if not target.exists()] == []


def test_the_index_leads_to_every_page():
    index = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/*.md")) - links(index) == {index}


def test_every_path_in_the_architecture_exists():
    paths = re.findall(r"`((?:gateway|plugins)/[\w/.]+)`", (ROOT / "docs/architecture.md").read_text())
    assert len(paths) > 10 and [path for path in paths if not (ROOT / path).exists()] == []
