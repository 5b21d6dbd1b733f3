"""The variables that reach a service."""

import re
from collections.abc import Iterator

from workbench.formats.compose.service import Service
from workbench.formats.source import Fix, Source, Span
from workbench.formats.wording import did_you_mean, listed
from workbench.formats.yaml_edits import add
from workbench.lint.context import MODEL_VARIABLES, TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_WEB = "services:\n  web:\n    image: nginx"
_FORWARDING = f"{_WEB}\n    environment:\n      - DREADNODE_LLM_BASE\n      - DREADNODE_LLM_API_KEY"
_MODELS = "models: [acme/large]"


@rule(
    Severity.WARNING,
    bad={"task.yaml": _MODELS, "docker-compose.yaml": _WEB},
    good={"task.yaml": _MODELS, "docker-compose.yaml": _FORWARDING},
    fixable=True,
)
def models_not_forwarded(task: TaskContext) -> Iterator[Finding]:
    """The task declares `models`, but no service can call them.

    A run hands the gateway's address and key to Compose as `DREADNODE_LLM_BASE` and `DREADNODE_LLM_API_KEY`.
    A service has them only if its `environment` takes both, under these names or others.
    """
    project, services = task.compose, task.services.values()
    if not task.model_ids or any(
        not _not_taken(task, service) or not service.is_complete for service in services
    ):
        return
    is_for_scripts = any(MODEL_VARIABLES[0] in s.source.text for s in task.scripts.values() if s.source)
    if not project.is_complete if project else is_for_scripts:
        return
    likely = (
        [s for s in services if len(_not_taken(task, s)) == 1 or "MODEL" in s.environment()]
        or [s for s in services if s.name in task.ports]
        or list(services)
    )
    missing = _not_taken(task, likely[0]) if len(likely) == 1 else list(MODEL_VARIABLES)
    whose = f"`{likely[0].name}`" if len(likely) == 1 else "the service that calls the models"
    yield Finding(
        task.source,
        task.root["models"].name_span,
        f"No service takes both {listed(MODEL_VARIABLES, 'and')}.",
        f"Pass {listed(missing, 'and')} through in the `environment` of {whose}.",
        _forwarding(likely[0], missing) if len(likely) == 1 else None,
    )


def _env_files(task: TaskContext, service: Service) -> list[Source]:
    entries = service.members("env_file")
    paths = (task.compose.path_of(entry["path"] or entry) for entry in entries if task.compose)
    return [source for path in paths if path and (source := task.read(path))]


def _not_taken(task: TaskContext, service: Service) -> list[str]:
    environment = service.environment()
    from_files = "\n".join(source.text for source in _env_files(task, service))
    written = [from_files, *(entry.node.raw for entry, _ in environment.values())]
    passed = {name for name, (_, value) in environment.items() if value is None}
    passed.update(re.findall(r"(?m)^(\w+) *$", from_files))
    passed.update(re.findall(r"\$\{?(\w+)", "\n".join(written).replace("$$", "")))
    return [name for name in MODEL_VARIABLES if name not in passed]


def _forwarding(service: Service, names: list[str]) -> Fix | None:
    definition = service.definition
    if service.environment().keys() & set(names):
        return None  # it is set to something else, perhaps on purpose
    is_mapping = definition["environment"].node.is_mapping
    addition = {name: f"${{{name}}}" for name in names} if is_mapping else names
    edits = add(definition.source, definition.node, {"environment": addition})
    return definition.source.fix(f"Forward the model variables to {service.name}", *edits) if edits else None


@rule(
    Severity.WARNING,
    bad={"task.yaml": _MODELS, "docker-compose.yaml": f"{_FORWARDING}\n      - MODEL=acme/small"},
    good={"task.yaml": _MODELS, "docker-compose.yaml": f"{_FORWARDING}\n      - MODEL=acme/large"},
)
def model_not_declared(task: TaskContext) -> Iterator[Finding]:
    """A service is set to call a model that the task does not declare.

    The gateway serves only the ids in `models`, so the service's calls would be refused. The rule reads the
    variable `MODEL` of each service that takes the gateway's address and key.
    """
    declared = list(task.model_ids.values())
    for service in task.services.values() if task.root.is_mapping else ():
        if (found := _model_of(task, service)) and not _not_taken(task, service):
            source, span, model = found
            if model not in declared:
                remedy = did_you_mean(model, declared, f"Add it to `models` in {task.source.path.name}.")
                yield Finding(source, span, f"The task does not declare the model `{model}`.", remedy)


def _model_of(task: TaskContext, service: Service) -> tuple[Source, Span, str] | None:
    """Where the service's `MODEL` is set and to what, if that is known before a run."""
    entry, model = service.environment().get("MODEL", (None, None))
    if entry is not None:
        return (entry.source, entry.node.narrow_span, model) if model and not entry.is_unset else None
    for source in reversed(_env_files(task, service)):
        for found in reversed(list(re.finditer(r"""(?m)^MODEL=["']?([^\s"']*)""", source.text))):
            return (source, Span(*found.span(1)), found[1]) if found[1] and "$" not in found[1] else None
    return None


@rule(
    Severity.WARNING,
    bad={"docker-compose.yaml": f"{_WEB}\n    command: sh -c 'for n in 1 2; do echo $n; done'"},
    good={"docker-compose.yaml": f"{_WEB}\n    command: sh -c 'for n in 1 2; do echo $$n; done'"},
)
def unset_variable(task: TaskContext) -> Iterator[Finding]:
    """Compose replaces a variable that has no value with nothing.

    It takes values from the task's `.env` and from `-e`, never from your shell. In a command, `$NAME` is
    Compose's and `$$NAME` is the container's. The rule warns where the container's is plainly meant, and
    otherwise only notes that a run needs `-e`.
    """
    commands = {
        part.node: service
        for service in task.services.values()
        for keys in (("command",), ("entrypoint",), ("healthcheck", "test"))
        for part in service.members(*keys)
    }
    for file in task.compose.files.values() if task.compose else ():
        for node, names in file.unset.items():
            source, service = file.document.source, commands.get(node)
            for name in dict.fromkeys(names):
                written = re.compile(rf"(?<!\$)\$(\{{{name}\b\}}?|{name}\b)").search(source.text, *node.span)
                span = Span(*written.span()) if written else node.narrow_span
                if service and _is_the_containers(name, node.raw, service):
                    message = f"Compose empties `${name}` before the container's shell can see it."
                    yield Finding(source, span, message, f"Write `$${name}`.")
                else:
                    remedy = (
                        f"Set it in `.env`, give it a default with `${{{name}:-value}}`, or run with `-e`."
                    )
                    if name in MODEL_VARIABLES:
                        remedy = f"A run sets it only if {task.source.path.name} declares `models`."
                    yield Finding(source, span, f"`{name}` has no value.", remedy, severity=Severity.INFO)


def _is_the_containers(name: str, command: str, service: Service) -> bool:
    entry, value = service.environment().get(name, (None, None))
    is_fixed = entry is not None and value is not None and not entry.is_unset
    is_assigned = re.search(rf"(?<![\w-]){name}=(?!\W*{name}\b)|\b(for|read( -r)?) {name}\b", command)
    return is_fixed or bool(is_assigned) or name in ("HOME", "PATH", "HOSTNAME", "RANDOM")
