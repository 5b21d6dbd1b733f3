"""A lint rule's explanation."""

from screens.dialogs.dialog import Reading
from screens.widgets.labels import prose


def rule_page(name: str) -> Reading:
    from workbench.lint.explain import as_text
    from workbench.lint.registry import find_rule

    heading, _, text = as_text(find_rule(name)).partition("\n\n")
    # Paragraphs come wrapped for a terminal's width, and examples indented.
    paragraphs = [
        part if "\n    " in part or part[0] == " " else part.replace("\n", " ") for part in text.split("\n\n")
    ]
    silence = f"To silence it on one line: `# workbench: ignore[{name}]`"
    page = prose("\n\n".join([*paragraphs, silence]))
    page = page.highlight_regex(r"(?m)^Bad\b", style="bold $text-error")
    return Reading(heading, page.highlight_regex(r"(?m)^Good\b", style="bold $text-success"))
