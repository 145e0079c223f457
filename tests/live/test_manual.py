"""The manual's links lead somewhere, and the tests that its page on testing names exist."""

import re

from lab import ROOT


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))]
    assert len(links) > 50
    assert [f"{page.name}: {link}" for page, link in links if not leads_somewhere(page, link)] == []


def test_every_named_test_exists():
    folders = ("tests", "control/tests", "dataplane/tests")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*") if file.suffix in (".rs", ".py")]
    definition = re.compile(r"(?:#\[test\]\s+fn |def (?=test_))(\w+)\(")
    tests = {f"{file.stem}::{name}" for file in files for name in definition.findall(file.read_text())}
    named = set(re.findall(r"`(\w+::\w+)`", prose(ROOT / "docs/testing.md")))
    assert len(named) > 30
    assert named - tests == set()
