"""The command palette: the actions that make sense now."""

from functools import partial

from textual.command import DiscoveryHit, Hit, Hits, Provider
from textual.content import Content

from screens.actions import Action
from screens.dispatch import Performer, keymap_of
from screens.widgets.key_bar import focused_scopes
from screens.widgets.labels import plain


class ActionProvider(Provider):
    async def discover(self) -> Hits:
        for action, perform in self._possible():
            yield DiscoveryHit(self._line(action, plain(action.title)), perform, text=action.title)

    async def search(self, query: str) -> Hits:
        matcher = self.matcher(query)
        for action, perform in self._possible():
            if score := matcher.match(action.title) + 100 * (query.lower() in action.title.lower()):
                yield Hit(score, self._line(action, matcher.highlight(action.title)), perform, action.title)

    def _possible(self) -> list[tuple[Action, partial[None]]]:
        screen = self.screen
        if not isinstance(screen, Performer):
            return []
        actions = [action for action in screen.possible_actions() if action.id != "palette"]
        actions.sort(key=lambda action: action.scope not in focused_scopes(screen))
        return [(action, partial(screen.action_do, action.id)) for action in actions]

    def _line(self, action: Action, title: Content) -> Content:
        works_here = action.scope in focused_scopes(self.screen)
        key = plain(f"{keymap_of(self.screen).label(action.id) * works_here:<7}", "$text-primary")
        return (
            key + title.pad_right(max(2, 30 - title.cell_length)) + plain(action.help, "not bold $text-muted")
        )
