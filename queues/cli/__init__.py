"""The `queues` command."""

from queues.cli.commands import main
from queues.cli.plan import plan

main.add_command(plan)

__all__ = ["main"]
