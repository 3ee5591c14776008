"""The account that a fit gives of what it dropped or assumed."""

from dataclasses import dataclass, field

from markov.errors import warn


@dataclass
class Notes:
    """Sentences for `Fit.notes`. Those that may mean a mistake are also given as one warning."""

    texts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, text: str, doubtful: bool = False) -> None:
        self.texts.append(text)
        if doubtful:
            self.doubts.append(text)

    def said(self) -> tuple[str, ...]:
        """Warn of the doubts so far, and give all the notes."""
        if self.doubts:
            warn(" ".join(self.doubts))
            self.doubts = []
        return tuple(self.texts)
