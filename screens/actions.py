"""The one table of actions. The keys, the key bar, the palette and the help are all made from it."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass

from textual.binding import Binding, BindingType
from textual.keys import KEY_NAME_REPLACEMENTS, Keys, key_to_character

from workbench.base.errors import UserError

EVERYWHERE = "everywhere"


@dataclass(frozen=True)
class Action:
    id: str  # users name it under [app.keys], so it never changes
    keys: str
    title: str
    help: str
    scope: str = EVERYWHERE  # or the pane in which its keys work
    bar: str = ""  # its label on the key bar, where earlier actions get the room first


# fmt: off
_TABLE = (
    Action("cancel", "ctrl+c", "Cancel the run", "Stop now and remove the environment", bar="Cancel"),
    Action("prove", "f5", "Prove", "Unsolved must be rejected, solved accepted", bar="Prove"),
    Action("fix", "f4", "Fix the problem", "Apply the fix nearest the cursor", bar="Fix"),
    Action("save", "ctrl+s", "Save", "Save every edited file", bar="Save"),
    Action("verify_again", "f8", "Verify again", "Run the verifier on the same state", bar="Verify again"),
    Action("shell", "f9", "Open a shell", "In a service or a sandbox", bar="Shell"),
    Action("filter_tasks", "slash", "Filter the tasks", "By name or folder", "tasks", bar="Filter"),
    Action("explain", "question_mark", "Explain the rule", "Why it matters, with examples", "problems",
           bar="Explain"),
    Action("search_logs", "slash", "Search the logs", "Enter goes to the match before", "logs", bar="Search"),
    Action("pause_logs", "space", "Pause or follow the logs", "Lines keep arriving", "logs", bar="Pause"),
    Action("copy_logs", "c", "Copy the logs", "Those of the chosen source", "logs", bar="Copy"),
    Action("next_source", "right_square_bracket", "Next log source", "One at a time", "logs", bar="Source"),
    Action("previous_source", "left_square_bracket", "Previous log source", "One at a time", "logs"),
    Action("older_match", "n", "Older match in the logs", "Search upwards", "logs"),
    Action("newer_match", "N", "Newer match in the logs", "Search downwards", "logs"),
    Action("copy_diagnosis", "c", "Copy the diagnosis", "As plain text", "diagnosis", bar="Copy"),
    Action("allow_host", "a", "Allow the denied host", "Add it to egress.allow", "egress", bar="Allow host"),
    Action("try_value", "t", "Try a value", "Set a variable, here and in runs", "preview", bar="Try a value"),
    Action("pick_variant", "v", "Pick a variant", "Choose among the instructions", "preview", bar="Variant"),
    Action("filter_results", "f", "Filter the results", "All, or those of one status", "results",
           bar="Filter"),
    Action("run_row", "r", "Run this row", "Again, keeping the other results", "results", bar="Run row"),
    Action("edit_row", "e", "Edit this row", "Open its line in the editor", "results", bar="Edit"),
    Action("leave_history", "escape", "Back", "To the list, then out of the history", "history", bar="Back"),
    Action("compare_run", "d", "Compare", "With the task's last pass", "history", bar="Compare"),
    Action("export_run", "x", "Export the run", "As one HTML page", "history", bar="Export"),
    Action("widen_history", "a", "Other runs", "This task's, this folder's, or all", "history", bar="Scope"),
    Action("judge_run", "j", "Judge the run again", "By the rubric as it is now", "history", bar="Judge"),
    Action("next_view", "right", "Next tab", "Of the chosen run", "history", bar="Next tab"),
    Action("previous_view", "left", "Previous tab", "Of the chosen run", "history"),
    Action("submit_flag", "f", "Submit a flag", "Check it against the task's", "demo", bar="Flag"),
    Action("verify_now", "v", "Verify now", "Check what the player has done", "demo", bar="Verify"),
    Action("player_shell", "s", "Open the player's shell", "In the agent's sandbox", "demo", bar="Shell"),
    Action("play_solution", "p", "Play the solution", "Run it, then verify", "demo", bar="Play"),
    Action("reset_demo", "r", "Reset the challenge", "Start afresh, with the clock", "demo", bar="Reset"),
    Action("reveal", "x", "Reveal", "The flag, a script, evidence or every log", "demo", bar="Reveal"),
    Action("open_link", "o", "Open a link", "In your browser, or else copy it", "demo", bar="Open"),
    Action("leave_demo", "escape", "End the demo", "Remove its environment", "demo", bar="End"),
    Action("next_problem", "f2", "Next problem", "Move the cursor to it", bar="Next problem"),
    Action("previous_problem", "shift+f2,f14", "Previous problem", "Move the cursor to it"),
    Action("solve_again", "f7", "Solve again", "Run the agent in the same environment", bar="Solve again"),
    Action("stop", "shift+f5,f17", "Stop the environment", "Tear down and remove it", bar="Stop"),
    Action("run", "ctrl+r", "Run the agent", "In a fresh environment, then verify", bar="Run"),
    Action("step", "f10", "Step", "Run the next phase of a proof", bar="Step"),
    Action("reset", "shift+f7,f19", "Reset the environment", "Fresh and provisioned, with nothing solved"),
    Action("rebuild", "shift+f8,f20", "Rebuild", "Replace only the services that changed"),
    Action("watch", "shift+f10,f22", "Watch on or off", "On each save, repeat what the change needs"),
    Action("history", "f3", "History", "Past runs: read, compare and export them", bar="History"),
    Action("demo", "shift+f9,f21", "Demo", "Present the task, with its secrets hidden", bar="Demo"),
    Action("judge_again", "", "Judge again", "The last run, by the rubric as it is now"),
    Action("pick_agent", "", "Pick the agent and model", "Who attempts the task when you run it"),
    Action("pass_rate", "", "Try several times", "Measure the agent's pass rate"),
    Action("run_all", "", "Run every row", "The whole pack, whichever row is chosen"),
    Action("resume", "", "Resume the run", "Keep finished rows, and run the rest"),
    Action("pick_tester", "", "Pick the tester file", "Which harness runs the pack"),
    Action("stop_all", "", "Stop all environments", "Those of every task"),
    Action("complete", "ctrl+space,ctrl+@", "Complete", "Offer keys, values and variables", "editor"),
    Action("find", "ctrl+f", "Find in the file", "Enter goes to the next match", "editor", bar="Find"),
    Action("fix_all", "shift+f4,f16", "Fix all problems", "Apply every safe fix in the task"),
    Action("hash_flag", "", "Turn the flag into its hash", "Keep the plain flag out of the manifest"),
    Action("next_file", "ctrl+pagedown,alt+n", "Next file", "Switch the editor's tab"),
    Action("previous_file", "ctrl+pageup,alt+p", "Previous file", "Switch the editor's tab"),
    Action("open_file", "ctrl+o", "Open a file", "Any file of the task, or a new one", bar="Open"),
    Action("revert", "", "Revert the file", "Go back to what is on disk"),
    Action("external_editor", "ctrl+g", "Open in $EDITOR", "Edit the file in your own editor"),
    Action("new_task", "ctrl+n", "New task", "A flag, script or judge task", bar="New"),
    Action("next_pane", "f6", "Next pane", "Move the focus on", bar="Next pane"),
    Action("previous_pane", "shift+f6,f18", "Previous pane", "Move the focus back"),
    Action("show_tasks", "ctrl+t", "Go to the tasks", "The tree of tasks and packs"),
    Action("show_editor", "", "Go to the editor", "The open file"),
    Action("show_preview", "", "Go to the preview", "The instruction and its variables"),
    Action("show_results", "", "Go to the results", "A pack's rows and how each ended"),
    Action("show_logs", "ctrl+l", "Go to the logs", "Services and scripts on one timeline"),
    Action("show_diagnosis", "ctrl+d,ctrl+b", "Go to the diagnosis", "The last verdict and its evidence"),
    Action("show_egress", "", "Go to egress", "The hosts that were tried, with counts and bytes"),
    Action("maximise", "f12", "Maximise or restore the pane", "Give it the whole screen", bar="Maximise"),
    Action("theme", "", "Change the theme", "Dark, light and others"),
    Action("palette", "ctrl+p", "Commands", "Everything that can be done now", bar="Commands"),
    Action("help", "f1", "Help", "About the focused pane, with its keys", bar="Help"),
    Action("quit", "ctrl+q", "Quit", "Remove the environments and leave", bar="Quit"),
)
# fmt: on
ACTIONS = {action.id: action for action in _TABLE}

_KEY_LABELS = {"pagedown": "PgDn", "pageup": "PgUp", "escape": "Esc", "left": "←", "right": "→"}
_MODIFIERS = {"ctrl", "shift", "alt", "super", "meta"}
_NAMED_KEYS = {key.value for key in Keys} | set(KEY_NAME_REPLACEMENTS.values())


def bindings(scope: str, *, by_screen: bool = False) -> list[BindingType]:
    """An action without a key is bound to a name that no key has, so that a user can still give it one."""
    return [
        Binding(
            action.keys or f"unbound-{action.id}",
            f"{'screen.' if by_screen else ''}{'do_in_turn' if scope == EVERYWHERE else 'do'}({action.id!r})",
            id=action.id,
            # Ctrl+C copies where something is selected, and cancels elsewhere.
            priority=scope == EVERYWHERE and action.id != "cancel",
        )
        for action in _TABLE
        if action.scope == scope
    ]


class Keymap:
    """The default keys under the user's own. Raises `UserError` on an unknown action or key, or a clash."""

    def __init__(self, custom: Mapping[str, str]) -> None:
        self._keys = {action.id: _split(action.keys) for action in _TABLE}
        for name, keys in custom.items():
            if name not in ACTIONS:
                close = difflib.get_close_matches(name, ACTIONS, n=1)
                remedy = f"Did you mean {close[0]}?" if close else "F1 in the app lists their names."
                raise UserError(f"app.keys.{name} is not an action. {remedy}")
            self._keys[name] = [_known_key(name, key) for key in _split(keys)]
        for name in custom:
            self._refuse_clash(ACTIONS[name])
        self.overrides = {name: ",".join(self._keys[name]) or f"unbound-{name}" for name in custom}

    def label(self, name: str) -> str:
        """The action's first key, as it is written on screen."""
        if not self._keys[name]:
            return ""
        *modifiers, key = self._keys[name][0].split("+")
        character = _character(key)
        if character and character.isprintable() and character != " ":
            key = character.upper() if modifiers else character
        else:
            key = _KEY_LABELS.get(key, key.capitalize())
        return "".join({"ctrl": "^", "shift": "⇧"}.get(part, f"{part.title()}+") for part in modifiers) + key

    def _refuse_clash(self, action: Action) -> None:
        for other in _TABLE:
            shared = set(self._keys[action.id]) & set(self._keys[other.id])
            together = action.scope == other.scope or EVERYWHERE in (action.scope, other.scope)
            if shared and together and other is not action:
                raise UserError(
                    f"app.keys.{action.id} takes {shared.pop()}, which {other.id} has. "
                    f'Give {other.id} another key, or none with {other.id} = "".'
                )


def _character(key: str) -> str | None:
    return {"slash": "/", "backslash": "\\", "minus": "-", "plus": "+"}.get(key) or key_to_character(key)


def _split(keys: str) -> list[str]:
    return [key.strip() for key in keys.split(",") if key.strip()]


def _known_key(name: str, written: str) -> str:
    if len(written) == 1:
        return next(iter(Binding.make_bindings([(written, "")]))).key
    *modifiers, key = (part.strip() for part in written.lower().split("+"))
    if not _MODIFIERS.issuperset(modifiers) or not (key in _NAMED_KEYS or _character(key)):
        raise UserError(f'app.keys.{name} names no key: {written}. Write keys like "f3" or "ctrl+e".')
    return "+".join([*sorted(modifiers), key])
