import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    """As GitHub makes them."""
    titles = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in titles}


def links():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            yield page, (page.parent / file).resolve() if file else page, anchor


def test_every_link_leads_to_a_page_and_a_heading():
    broken = [it for it in links() if not it[1].exists() or (it[2] and it[2] not in anchors(it[1]))]
    assert broken == [] and len(list(links())) > len(PAGES)


def test_every_page_and_picture_is_linked_to():
    linked = {target for page, target, _ in links() if target != page}
    assert {it for it in (ROOT / "docs").rglob("*") if it.is_file()} - linked == set()


def test_every_page_that_the_code_names_exists():
    files = [it for folder in ("edge", "firmware_bridge", "trainer", "tools") for it in (ROOT / folder).rglob("*")]
    texts = (it.read_text() for it in files if it.suffix in (".py", ".js", ".sh", ".html", ".service"))
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [it for it in named if not (ROOT / it).exists()] == []
