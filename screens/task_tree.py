"""The tree of tasks and packs, each with its problems and its last verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.style import Style
from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.message import Message
from textual.widgets import Input, Tree
from textual.widgets.tree import TreeNode

from screens.actions import bindings
from screens.dispatch import Performer
from screens.state.standing import PackRow, Standing
from screens.themes import ink
from screens.widgets.labels import SEVERITIES, plain, verdict_mark
from screens.widgets.search_bar import SearchBar
from workbench.base.text import printable
from workbench.formats.discovery import Entry

_ROWS_AT_ONCE = 200


@dataclass(frozen=True)
class Item:
    """What a node stands for: a task, a pack, one of a pack's rows, or a run of them not yet unfolded."""

    entry: Entry
    row: PackRow | None = None
    rows: Sequence[PackRow] = ()


class TaskTree(Tree[Item]):
    DEFAULT_CSS = """
    TaskTree, TaskTree:focus {
        overflow-x: hidden;
        scrollbar-size-vertical: 1;
        background: transparent;
        background-tint: transparent;
    }
    """
    BINDINGS = [Binding("right", "unfold(True)"), Binding("left", "unfold(False)")]
    ICON_NODE, ICON_NODE_EXPANDED = "▸ ", "▾ "

    def __init__(self, standing: Callable[[Entry], Standing]) -> None:
        super().__init__("")
        self.show_root = self.show_guides = False
        self.guide_depth = 2
        self.standing = standing

    def action_unfold(self, unfold: bool) -> None:
        node = self.cursor_node
        if node and node.allow_expand and node.is_expanded != unfold:
            node.toggle()
        elif node and not unfold and node.parent is not self.root:
            self.move_cursor(node.parent)

    def get_label_width(self, node: TreeNode[Item]) -> int:
        return 1  # labels are cut to fit, and measuring a thousand would delay the first paint

    def render_label(self, node: TreeNode[Item], base_style: Style, style: Style) -> Text:
        label, tail = super().render_label(node, base_style, Style.null()), Text()
        if node.data and not (node.data.row or node.data.rows):
            standing = self.standing(node.data.entry)
            sign, role = _mark(standing)
            mark = Text(f"{sign} ", ink(self, role))
            if not node.allow_expand:
                label = Text.assemble(mark, label)
            elif standing.verdict or standing.is_busy:
                label = Text.assemble(label[:2], mark, label[2:])
            tail = self._tail(standing)
        depth, parent = 0, node.parent
        while parent and parent is not self.root:
            depth, parent = depth + 1, parent.parent
        room = self.scrollable_content_region.width - depth * self.guide_depth - tail.cell_len
        label.truncate(max(room, 4), overflow="ellipsis", pad=True)
        line = Text.assemble(label, tail)
        line.stylize_before(style)
        return line

    def _tail(self, standing: Standing) -> Text:
        tail = Text()
        tail.append("*" if standing.is_edited else "")
        tail.append(f" ({standing.rows:,})" if standing.rows else "", ink(self, "muted"))
        tail.append(" up" if standing.is_up else "", ink(self, "success"))
        for severity, count in (("error", standing.errors), ("warning", standing.warnings)):
            sign, role = SEVERITIES[severity]
            tail.append(f" {sign}{count}" if count else "", ink(self, role))
        return tail


def _mark(standing: Standing) -> tuple[str, str]:
    if standing.is_busy:
        return "◐", "primary"
    return verdict_mark(standing.verdict) if standing.verdict else ("·", "muted")


class TasksPane(Vertical, Performer):
    SCOPE = "tasks"
    HELP = (
        "Every task and pack under the folder. The sign before a name is its last verdict: ✓ passed, "
        "✗ failed, ! could not run, ◐ running. After it come * for unsaved edits, “up” for a live "
        "environment, and the number of errors ✗ and warnings ▲. Enter goes to the editor."
    )
    BINDINGS = bindings(SCOPE)

    class Chosen(Message):
        def __init__(self, item: Item, *, entered: bool) -> None:
            super().__init__()
            self.entry, self.row, self.entered = item.entry, item.row, entered

    def __init__(self, root: Path, standing: Callable[[Entry], Standing]) -> None:
        super().__init__(classes="pane")
        self.view = TaskTree(standing)
        self._root = root
        self._entries: Sequence[Entry] = ()
        self._entry_nodes: dict[Entry, TreeNode[Item]] = {}
        self._rows: dict[Entry, Sequence[PackRow]] = {}
        self._drawn: dict[Entry, Standing] = {}
        self._chosen: Entry | None = None
        self._filter = SearchBar("Filter")
        self.border_title = plain("Tasks")

    def compose(self) -> ComposeResult:
        yield from (self.view, self._filter)

    def show(self, entries: Sequence[Entry], chosen: Entry | None) -> None:
        self._entries, self._entry_nodes = entries, {}
        pattern = self._filter.pattern
        folders: dict[tuple[str, ...], TreeNode[Item]] = {(): self.view.clear().root}
        self.view.root.expand()
        for entry in entries:
            parts = self._place(entry.path)
            if not pattern or pattern.search("/".join(parts)):
                parent = self._folder(folders, parts[:-1])
                node = parent.add(_label(parts[-1]), Item(entry), allow_expand=entry.kind == "pack")
                self._entry_nodes[entry] = node
        count = f"{len(self._entry_nodes):,} of " if pattern else ""
        self.border_subtitle = plain(f"{count}{len(entries):,}")
        self._filter.set_class(not self._entry_nodes, "-missed")
        if chosen and self._entry_nodes:
            self.reveal(chosen if chosen in self._entry_nodes else next(iter(self._entry_nodes)))

    def reveal(self, entry: Entry | None) -> None:
        if (
            entry in self._entry_nodes and self.view.last_line >= 0
        ):  # asking for the last line numbers the nodes
            self.view.cursor_line = -1
            self.view.move_cursor(self._entry_nodes[entry])

    def redraw(self, entry: Entry) -> None:
        node, standing = self._entry_nodes.get(entry), self.view.standing(entry)
        if node and self._drawn.get(entry) != standing:
            self._drawn[entry] = standing
            node.refresh()

    def show_rows(self, entry: Entry, rows: Sequence[PackRow]) -> None:
        if rows == self._rows.get(entry):
            return
        self._rows[entry] = rows
        node = self._entry_nodes.get(entry)
        if node and node.is_expanded:
            self._add_rows(node, entry, rows)
        elif node:
            node.remove_children()

    def do_filter_tasks(self) -> None:
        self._filter.open()

    def _place(self, folder: Path) -> tuple[str, ...]:
        depth = len(self._root.parts)
        return (folder.parts[:depth] == self._root.parts and folder.parts[depth:]) or (folder.name,)

    def _folder(self, made: dict[tuple[str, ...], TreeNode[Item]], parts: tuple[str, ...]) -> TreeNode[Item]:
        if parts not in made:
            made[parts] = self._folder(made, parts[:-1]).add(_label(parts[-1], "bold"), expand=True)
        return made[parts]

    def _add_rows(self, node: TreeNode[Item], entry: Entry, rows: Sequence[PackRow]) -> None:
        node.remove_children()
        if len(rows) <= _ROWS_AT_ONCE:
            for row in rows:
                node.add_leaf(_label(row.id), Item(entry, row))
            return
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            run = rows[start : start + _ROWS_AT_ONCE]
            node.add(_label(f"{start + 1:,}-{start + len(run):,}"), Item(entry, rows=run))

    def on_tree_node_expanded(self, event: Tree.NodeExpanded[Item]) -> None:
        if (item := event.node.data) and not event.node.children:
            self._add_rows(event.node, item.entry, item.rows or self._rows.get(item.entry, ()))

    @on(Tree.NodeHighlighted)
    @on(Tree.NodeSelected)
    def _choose(self, event: Tree.NodeHighlighted[Item] | Tree.NodeSelected[Item]) -> None:
        if event.node.data and event.node is self.view.cursor_node:
            self._chosen = event.node.data.entry
            entered = isinstance(event, Tree.NodeSelected) and not event.node.allow_expand
            self.post_message(self.Chosen(event.node.data, entered=entered))

    @on(Input.Changed)
    def _filter_anew(self) -> None:
        self.show(self._entries, self._chosen)

    def on_input_submitted(self) -> None:
        self.screen.set_focus(self.view)
        self._filter.display = bool(self._filter.value)

    def on_search_bar_moved(self, event: SearchBar.Moved) -> None:
        (self.view.action_cursor_down if event.step > 0 else self.view.action_cursor_up)()

    def on_search_bar_closed(self) -> None:
        self._filter.value = ""
        self.on_input_submitted()


def _label(name: str, style: str = "") -> Text:
    return Text.assemble((printable(name).replace("\n", " ") or " ", style))
