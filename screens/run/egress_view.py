"""The hosts that a run tried to reach."""

from rich.filesize import decimal
from rich.text import Text
from textual.widgets import DataTable

from screens.actions import bindings
from screens.state.run_state import RunState
from screens.themes import ink
from workbench.base.text import printable
from workbench.gateway.traffic import HostTraffic

_ROW_LIMIT = 200


class EgressView(DataTable[Text]):
    SCOPE = "egress"
    HELP = (
        "Every host that the agent or a service asked the proxy for, denied ones first. "
        "Allowing a host edits the manifest; it takes effect in the next fresh environment."
    )
    BINDINGS = bindings(SCOPE, by_screen=True)
    DEFAULT_CSS = """
    EgressView, EgressView:focus {
        height: 1fr;
        background: transparent;
        background-tint: transparent;
        scrollbar-size: 0 1;
        & > .datatable--header { background: transparent; background-tint: transparent; color: $text-muted; }
    }
    """

    def __init__(self) -> None:
        super().__init__(cursor_type="row", cursor_foreground_priority="renderable")
        self._traffic: list[HostTraffic] = []
        self._drawn: list[tuple[Text, ...]] = []

    @property
    def denied(self) -> HostTraffic | None:
        """The denied host under the cursor, or else the first one."""
        choices = (*self._traffic[self.cursor_row : self.cursor_row + 1], *self._traffic[:1])
        return next((traffic for traffic in choices if traffic.denied), None)

    def show(self, state: RunState) -> None:
        self._traffic = state.traffic.hosts[:_ROW_LIMIT]
        rows = [self._cells(traffic) for traffic in self._traffic]
        if rows == self._drawn and self.columns:
            return
        self._drawn, cursor = rows, self.cursor_row
        self.clear(columns=True)
        self.add_columns("Host", "Allowed", "Denied", "Sent", "Received", "Why")
        self.add_rows(rows)
        self.move_cursor(row=cursor)

    def _cells(self, traffic: HostTraffic) -> tuple[Text, ...]:
        sign, role = ("✗", "warning") if traffic.denied else ("✓", "success")
        figures = (
            f"{traffic.allowed:,}",
            f"{traffic.denied:,}",
            *map(_size, (traffic.sent, traffic.received)),
        )
        return (
            Text.assemble((sign, ink(self, role)), printable(f" {traffic.place}")),
            *(Text(figure, justify="right") for figure in figures),
            Text(printable(traffic.reason)),
        )


def _size(count: int) -> str:
    return f"{count} B" if count < 1000 else decimal(count)
