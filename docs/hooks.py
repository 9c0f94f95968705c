"""Two things that GitHub and doctest read one way, and the site's tools another."""

import griffe


def on_page_content(html: str, **_: object) -> str:
    """A pipe in a table's cell is escaped even in code, where Python-Markdown keeps the backslash."""
    return html.replace("\\|", "|")


class Doctests(griffe.Extension):
    """Griffe reads a doctest as code only under the heading "Examples"."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
