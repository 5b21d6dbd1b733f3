"""Asks for a name and a kind, and writes the task."""

from pathlib import Path

from screens.dialogs.form import Field, Form
from workbench.base.errors import UserError


def new_task_form(parent: Path) -> Form[Path]:
    """Its answer is the new task's folder."""
    from workbench.lint.editing.scaffold import DEFAULT_BASE, KINDS, scaffold

    def create(values: dict[str, str]) -> Path:
        name = Path(values["name"])
        if not name.parts or name.is_absolute() or any(part[0] in ".~" for part in name.parts):
            raise UserError("Give it a name such as login-bypass, or web/login-bypass.")
        scaffold(parent / name, values["kind"], values["base"] or DEFAULT_BASE)
        return parent / name

    kinds = "\n".join(f"{kind:<8}{about}" for kind, about in KINDS.items())
    fields = [
        Field("name", "Name", hint="login-bypass"),
        Field("kind", "Kind", choices=list(KINDS)),
        Field("base", "Base image", hint=DEFAULT_BASE),
    ]
    return Form("New task", f"It goes in {parent}\n\n{kinds}", fields, "Create", create)
