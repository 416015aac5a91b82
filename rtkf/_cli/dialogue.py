"""What `rtkf calibrate` says and asks while the weights are hung. All of it goes to standard error."""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager

from rtkf._cli import terminal
from rtkf._errors import InputError, RunError
from rtkf._jobs.calibrating import Plan, StaticCalibration
from rtkf._jobs.weighing import Scales, UnsteadyError, Weighings, level_text, live_scales
from rtkf._static.known_loads import NO_LOAD, KnownLoad
from rtkf._static.staircase import Level


class Dialogue:
    """Leads a user, or follows a script, through the loads on the live source."""

    def __init__(self, plan: Plan, average_s: float, wait_s: float) -> None:
        self._plan, self._average_s, self._wait_s = plan, average_s, wait_s
        self._loads: list[KnownLoad] = []
        self._levels: list[Level] = []

    def follow(self, loads: Sequence[KnownLoad]) -> Weighings:
        """Ask nothing: each new steady level is the next load."""
        terminal.note(f"Apply in turn: {'; '.join(load.text for load in loads)}. Hold each until it is read.")
        with self._scales() as scales:
            return scales.follow(loads, lambda level: terminal.note(f"Read {level_text(level)}."))

    def lead(self) -> Weighings:
        """Ask for one load after another. The source opens on an unloaded stand, as it may null a bridge."""
        names = self._plan.names
        terminal.note(f"Calibrating {', '.join(names)}. Nothing is recorded, and no output is driven.")
        if _ask("Take all load off the stand, then press Enter.") is None:
            raise InputError(
                "there is no one to answer. Give the loads in order, as in --load 2kg --load 5kg."
            )
        example = "2 kg, 5 lb or 20 N" if len(names) == 1 else f"{names[0]}=2 kg or {names[-1]}=2 kg x 150 mm"
        with self._scales() as scales:
            self._weigh(scales, NO_LOAD)
            terminal.note(
                f"\nPut a load on, then type all that the stand now bears, such as {example}.\n"
                "Go up in steps and back down to 0. `undo` drops the last load, and Enter alone ends."
            )
            while True:
                answer = _ask(f"Load {len(self._loads)}:")
                try:
                    if not answer:
                        return StaticCalibration(
                            self._plan, scales.weighings(self._loads, self._levels)
                        ).weighings
                    self._obey(scales, answer)
                except (InputError, UnsteadyError) as error:
                    if answer is None or not sys.stdin.isatty():
                        raise  # a script would go on, out of step with its weights
                    terminal.fail(str(error))
                except RunError as error:
                    terminal.fail(f"{error} Going on with the loads so far.")
                    if not sys.stdin.isatty():
                        raise
                    return scales.weighings(self._loads, self._levels)

    def agrees(self, question: str) -> bool:
        """Yes, unless the answer is something else."""
        return (_ask(f"\n{question} [Y/n]") or "y").lower() in ("y", "yes")

    def _scales(self) -> AbstractContextManager[Scales]:
        assert self._plan.setup
        return live_scales(self._plan.setup, self._plan.names, self._average_s, self._wait_s)

    def _obey(self, scales: Scales, answer: str) -> None:
        if answer.lower() != "undo":
            self._weigh(scales, self._plan.load(answer))
        elif self._loads:
            self._levels.pop()
            terminal.note(f"  Dropped {self._loads.pop().text}.")

    def _weigh(self, scales: Scales, load: KnownLoad) -> None:
        self._plan.matrix([*self._loads, load])  # it refuses a unit that does not go with the others
        with terminal.spinner("Waiting for a steady reading"):
            level = scales.steady(self._levels[0].scatter if self._levels else None)
        if level.clipped:
            raise InputError("the reading clips, so it was not taken. Use less load, or a wider range.")
        if (
            self._loads
            and load.amounts != self._loads[-1].amounts
            and not level.differs_from(self._levels[-1])
        ):
            raise InputError(
                "the reading has not changed, so it was not taken. Put the load on before you type it."
            )
        self._loads.append(load)
        self._levels.append(level)
        terminal.note(f"  Steady at {level_text(level)} (raw).")


def _ask(question: str) -> str | None:
    """The answer, or None at the end of the input."""
    terminal.err.print(question, end=" ", style="bold", soft_wrap=True)
    line = sys.stdin.readline()
    if not (line and sys.stdin.isatty()):
        terminal.note(line.strip())
    return line.strip() if line else None
