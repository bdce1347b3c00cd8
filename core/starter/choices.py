"""The roles that are settled before any guessing, and how the columns for the others are ranked."""

from dataclasses import dataclass, replace

from shelfcast.errors import ConfigError, suggestion
from shelfcast.reading.headers import fold

_CLOSE = 2


@dataclass(frozen=True)
class Choices:
    """None leaves a role to be guessed. No keys at all make one series."""

    keys: tuple[str, ...] | None = None
    time: tuple[str, ...] | None = None
    target: str | None = None
    price: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (*(self.keys or ()), *(self.time or ()), *filter(None, (self.target, self.price)))

    def among(self, columns: list[str]) -> "Choices":
        """As the file spells them. Several names may be given in one, with commas."""
        spellings = {fold(name): name for name in columns} | {name: name for name in columns}

        def spelt(flag: str, name: str) -> str:
            if found := spellings.get(name, spellings.get(fold(name))):
                return found
            raise ConfigError(f"--{flag}: the sales have no column '{name}'. {suggestion(name, columns)}")

        def each(flag: str, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
            parts = (part for name in names or () for part in ([name] if fold(name) in spellings else name.split(",")))
            return None if names is None else tuple(spelt(flag, part) for part in parts if part.strip())

        chosen = replace(
            self,
            keys=each("keys", self.keys),
            time=each("time", self.time) or None,
            target=self.target and spelt("target", self.target),
            price=self.price and spelt("price", self.price),
        )
        if twice := [name for name in chosen.columns if chosen.columns.count(name) > 1]:
            raise ConfigError(f"'{twice[0]}' is named twice. Give it one role.")
        return chosen


@dataclass(frozen=True)
class Ranking:
    """Columns by their merit for one role. The first of equals wins."""

    merits: dict[str, float]

    @property
    def names(self) -> list[str]:
        return sorted(self.merits, key=lambda name: -self.merits[name])

    @property
    def best(self) -> str | None:
        return next(iter(self.names), None)

    @property
    def runner_up(self) -> str | None:
        """The second, if it is a close call."""
        names = self.names
        return names[1] if names[1:] and self.merits[names[0]] - self.merits[names[1]] < _CLOSE else None
