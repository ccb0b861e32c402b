"""The manual says what the program does. docs/examples.py explains how a page marks its examples."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

from docs.examples import BLOCK, DOCS, PAGES, figures, outputs

NUMBER = re.compile(r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
GUIDES = re.findall(
    r"^[a-z-]+$", (DOCS / "index.md").read_text(encoding="utf-8").partition(":caption: Ref")[0], re.MULTILINE
)


def languages(page):
    return {block["language"] for block in BLOCK.finditer(page.read_text(encoding="utf-8"))}


def agree(shown, printed, share=0):
    """The same words, and numbers that differ by at most one in the last digit shown, or by that share."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(
        *([Decimal(each.replace(",", "")) for each in NUMBER.findall(text)] for text in (shown, printed)), strict=True
    )
    return all(
        abs(old - new)
        <= max(Decimal(share) * abs(old), 0 if (place := old.as_tuple().exponent) == 0 else Decimal(10) ** place)
        for old, new in pairs
    )


@pytest.mark.parametrize(
    ("printed", "share", "expected"),
    [
        ("mean  1,062.9 in 25", 0, True),
        ("mean 1,063.0 in 25", 0, False),
        ("mean 1,062.8 in 26", 0, False),
        ("most 1,062.8 in 25", 0, False),
        ("mean 1,100 in 25", 0.05, True),
        ("mean 1,200 in 25", 0.05, False),
    ],
)
def test_a_changed_output_is_noticed(printed, share, expected):
    assert agree("mean 1,062.8 in 25", printed, share) == expected


@pytest.mark.parametrize("page", [page for page in PAGES if "output" in languages(page)], ids=lambda page: page.name)
def test_examples_print_and_draw_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in outputs(page):
        within = re.search(r"within (\d+)%", block["options"] or "")
        assert printed.strip(), "The example before this output block prints nothing."
        if not agree(block["text"], printed, int(within[1]) / 100 if within else 0):
            assert block["text"] == printed, f"If the change is right, run: python3 tasks.py examples {page.stem}"
    assert [name for name in figures(page) if not Path(name).exists()] == []


def test_every_guide_and_every_page_with_examples_shows_output():
    assert len(GUIDES) > 10
    wanted = [page for page in PAGES if page.stem in GUIDES or languages(page) & {"python", "sh"} or figures(page)]
    assert [page.name for page in wanted if "output" not in languages(page)] == []


def test_every_figure_is_shown_by_one_page():
    shown = [name for page in PAGES for name in set(figures(page))]
    assert sorted(shown) == sorted(path.name for path in (DOCS / "figures").iterdir())


def test_links_lead_somewhere():
    """Sphinx checks the manual's own links, down to their headings. These are the others."""
    files = [
        PAGES[0],
        *(path for folder in ("patchsim", "experiments") for path in (DOCS.parent / folder).rglob("*.*")),
    ]
    texts = (path.read_text(encoding="utf-8") for path in files if path.suffix in (".md", ".py", ".toml"))
    links = {link for text in texts for link in re.findall(r"\bdocs/[\w/-]+\.(?:md|png)", text)}
    assert "docs/tutorial.md" in links
    assert [link for link in links if not (DOCS.parent / link).exists()] == []
