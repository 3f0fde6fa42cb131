"""What MkDocs adds to docs/: the README as the first page, the lessons, and typeset mathematics.

The mathematics becomes MathML as the site is built, so a reader's browser fetches no script.
"""

import html
import re

import course
from latex2mathml.converter import convert
from manual import ROOT
from mkdocs.structure.files import File

# How a link that works in the repository is written on the site.
LINKS = {
    r"\]\(docs/": "](",
    r"\]\(\.\./README\.md": "](index.md",
    r"\]\((\.\./)?tutorials/README\.md": "](course/index.md",
    r"\]\(\.\./tutorials/(\w+)\.py": r"](course/\1.md",
    r"\]\(\.\./docs/": "](../",
    r"\]\(((?:answers/)?\d\w+)\.py\)": r"](\1.md)",
    r"\]\(\.\./tests/validation/paper_study\.md": "](paper_study.md",
}
COPIED = {
    "index.md": "README.md",
    "course/index.md": "tutorials/README.md",
    "paper_study.md": "tests/validation/paper_study.md",
}
FENCED = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)  # GitHub's form
MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_config(config):
    (section,) = (entry["Course"] for entry in config.nav if "Course" in entry)
    section += [f"course/{lesson.stem}.md" for lesson in course.LESSONS]


def on_files(files, config):
    pages = {name: (ROOT / path).read_text(encoding="utf-8") for name, path in COPIED.items()}
    for lesson in course.LESSONS:
        names = f"course/{lesson.stem}.md", f"course/answers/{lesson.stem}.md"
        pages.update(zip(names, course.pages(lesson), strict=True))
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown, **_):
    for pattern, replacement in LINKS.items():
        markdown = re.sub(pattern, replacement, markdown)
    return FENCED.sub(r"$$\n\1$$", markdown)


def on_page_content(content, **_):
    return MARKED.sub(_typeset, content)


def _typeset(match):
    mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # the converter passes it on as text
        raise ValueError(f"Cannot typeset {unknown[0]} in {match[2]}")
    return mathml
