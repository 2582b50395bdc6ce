import re

import pytest

from support.manual import PAGES, ROOT, prose, quoted, source_files


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / (file or page)
        assert target.exists(), link
        assert not anchor or anchor in anchors(target.name), link


@pytest.mark.parametrize("page", PAGES)
def test_named_files_exist(page):
    ours = re.compile(r"(\.ci|benchmarks|config|docker|examples|launch|tests)/[\w./-]+")
    names = [each for each in quoted(prose(page)) if ours.fullmatch(each)]
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0].rpartition("/")[2] for link in links("README.md")}
    assert set(PAGES) - listed == {"README.md"}


def test_pages_that_other_files_name_exist():
    tops = ".ci", "benchmarks", "config", "docker", "examples", "launch", "tests"
    files = [*source_files(), *ROOT.glob("models/**/*.yaml"), *ROOT.glob("stereo3d_ros/**/*.md")]
    files += [ROOT / name for name in ("Makefile", "package.xml", "setup.py")]
    files += [path for top in tops for path in (ROOT / top).rglob("*") if path.is_file()]
    # The stored samples stay as a release wrote them.
    files = [path for path in files if not {"formats", "__pycache__"} & set(path.parts)]
    texts = (path.read_text(errors="ignore") for path in files)
    named = {name for text in texts for name in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_only_the_contributors_page_needs_the_shared_folder():
    pages = [page for page, path in PAGES.items() if "../shared" in path.read_text()]
    assert pages == ["contributing.md"]


def test_the_manual_stays_short():
    assert sum(len(path.read_text().split()) for path in PAGES.values()) < 22_000
