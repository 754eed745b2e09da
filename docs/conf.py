"""The manual as a site: `make docs`. It opens from file://, and fetches nothing from the network."""

from pathlib import Path

from climstat.version import VERSION

project = "climstat"
release = VERSION

extensions = ["myst_parser"]
# Headings get the anchors that a git host gives them, so that one link serves both.
myst_heading_anchors = 4
# Typographic quotes and dashes would spoil an option such as --var in a heading.
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = f"climstat {VERSION}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_search_scorer = str(Path(__file__).with_name("search.js"))
html_copy_source = False
html_use_index = False
html_show_copyright = False
# A browser does not let a page on file:// read the other pages for excerpts.
html_show_search_summary = False
