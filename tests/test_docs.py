"""Every example in the documentation runs, and prints what the page shows."""

import re

import pytest

from .pages import GALLERY, GALLERY_INDEX, MANUAL, needs_ipopt, run_page


def name_of(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in MANUAL if "```" in p.read_text("utf-8")], ids=name_of)
def test_examples(page, tmp_path):
    run_page(page, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(each, marks=[pytest.mark.programs] * needs_ipopt(each)) for each in GALLERY],
    ids=name_of,
)
def test_gallery(page, tmp_path, request):
    if needs_ipopt(page):
        request.getfixturevalue("ipopt")
    run_page(page, tmp_path)
    assert (tmp_path / f"{page.stem}.png").exists()


def test_the_gallery_lists_every_page_and_each_shows_its_picture():
    assert GALLERY
    for page in GALLERY:
        assert f"]({page.name})" in GALLERY_INDEX.read_text("utf-8")
        assert f"]({page.stem}.png)" in page.read_text("utf-8")


def test_a_page_that_shows_a_wrong_number_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint('third', 1 / 3)\n```\n```text\nthird 0.33\nthird 0.35\n```\n")
    with pytest.raises(AssertionError, match=r"shows\s+third 0\.35"):
        run_page(page, tmp_path)


@pytest.mark.parametrize("page", [*MANUAL, GALLERY_INDEX, *GALLERY], ids=name_of)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
