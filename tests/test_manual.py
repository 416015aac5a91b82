"""The manual: its guides are followed step by step, its examples run, and its links lead somewhere.

A guide is followed from top to bottom, in an empty folder.

- A block under a line such as `practice.toml`: is saved under that name.
- A `diff` block edits the file on its `---` line, and saves it under the name on its `+++` line, if it has
  one. `...` parts its changes, and `-...` deletes all up to the next line that it names.
- In a `console` block, each command must print the lines below it, in that order, and no other warning.
"""

import re
import shlex
import sys
import time
from contextlib import redirect_stderr
from pathlib import Path
from threading import Thread

import pytest

import rtkf
from tests.drivers.pace import fake_clock

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = [page for page in PAGES if page.parent.name == "guides"]
NUMBER = re.compile(r"(± )?(-?\d[\d,]*(?:\.\d+)?(?<!,))")
SHIPPED_PORT = "5005"


@pytest.fixture
def cli(cli, monkeypatch):
    """A simulation is checked in no time, and figures are drawn small and not laid out, which is quicker."""
    from matplotlib.figure import Figure

    def save_roughly(figure, *arguments, save=Figure.savefig, **options):
        figure.set_layout_engine("none")
        save(figure, *arguments, dpi=30, **options)

    monkeypatch.setattr(Figure, "savefig", save_roughly)

    def run(*words):
        with monkeypatch.context() as for_now:
            if words[0] == "check":
                fake_clock(for_now)
            return cli(*words)

    return run


def blocks(page):
    """The file name, if any, the language and the text of each fenced block."""
    return re.findall(r"^(?:`(\S+)`:\n\n)?```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def examples(page, language):
    return "".join(text for _, own, text in blocks(page) if own == language)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def pages_with(language):
    """The drivers' pages need devices, and their own tests run them."""
    return each(
        [page for page in PAGES if page.parent.name in ("docs", ROOT.name) and examples(page, language)]
    )


def call(cli, line):
    """The exit status, and all that a terminal would show."""
    program, *words = shlex.split(line, comments=True)
    assert program == "rtkf"
    words = [str(name) for word in words for name in (sorted(Path().glob(word)) if "*" in word else [word])]
    with redirect_stderr(sys.stdout):
        result = cli(*words, *["--fast", "--no-plot"] * (words[0] in ("run", "demo")))
    return result.status, result.out


def apply_edit(diff):
    old_name, new_name, changes = re.fullmatch(r"--- (\S+)\n(?:\+\+\+ (\S+)\n)?(.*)", diff, re.S).groups()
    text = Path(old_name).read_text("utf-8")
    for change in re.split(r"^\.\.\.\n", changes, flags=re.M):
        old, new = ([line[1:] for line in change.splitlines() if line[0] != other] for other in "+-")
        pattern = "".join(
            r"(?:.*\n)*?" if line == "..." else re.escape(line) + r" *(?:#.*)?\n" for line in old
        )
        text, places = re.subn("^" + pattern, "\n".join([*new, ""]), text, flags=re.M)
        assert places == 1, change
    Path(new_name or old_name).write_text(text, "utf-8")


def agrees(shown, printed):
    """The same words, and numbers within 2 % or their last digit. An uncertainty may be out threefold."""
    shown, printed = (" ".join(re.sub("─+", "─", line).split()) for line in (shown, printed))
    words, printed_words = (NUMBER.sub(r"\1#", line) for line in (shown, printed))
    if not (printed_words.startswith(words[:-3]) if words.endswith("...") else printed_words == words):
        return False
    for (uncertainty, ours), (_, theirs) in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=False):
        expected, actual = (float(number.replace(",", "")) for number in (ours, theirs))
        last_digit = 10.0 ** -len(ours.partition(".")[2]) if "." in ours else 0
        if uncertainty and not expected / 3 <= actual <= expected * 3:
            return False
        if not uncertainty and actual != pytest.approx(expected, rel=0.02, abs=last_digit):
            return False
    return True


def differences(shown, printed):
    """The lines of the guide that were not printed, and the warnings that the guide does not show."""
    shown = [line for line in shown.splitlines() if line not in ("", "...")]
    printed, missing = printed.splitlines(), []
    warnings = [line for line in printed if line.startswith("Warning")]
    for line in shown:
        place = next((place for place, own in enumerate(printed) if agrees(line, own)), None)
        if place is None:
            missing.append(line)
        else:
            printed = printed[place + 1 :]
    return missing + [own for own in warnings if not any(agrees(line, own) for line in shown)]


class Controller(Thread):
    """A guide's program, listening on a free port, to which the set-ups are then made to send."""

    def __init__(self, program):
        super().__init__(daemon=True)
        self.program, self.printed = program.replace(SHIPPED_PORT, "0"), []
        self.names = {"print": self.printed.append}
        self.start()
        while self.is_alive() and "forces" not in self.names:
            time.sleep(0.01)
        port = self.names["listener"].getsockname()[1]
        for path in Path().glob("*.toml"):
            text = path.read_text("utf-8").replace(SHIPPED_PORT, str(port))
            # Without pacing, thousands of small datagrams would overflow the socket's buffer.
            path.write_text(text.replace("block_ms = 1 ", "block_ms = 200 "), "utf-8")

    def run(self):
        exec(self.program, self.names)

    def result(self):
        self.join(timeout=30)
        return self.is_alive(), "\n".join(self.printed)


@each(GUIDES)
def test_a_guide_can_be_followed(cli, page):
    controller, faults = None, []
    for name, language, text in blocks(page):
        if name.endswith(".py"):
            controller = Controller(text)
        elif name:
            Path(name).write_text(text, "utf-8")
        elif language == "diff":
            apply_edit(text)
        else:
            assert language == "console", "this block would go untested"
            for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                status, printed = controller.result() if line.startswith("python") else call(cli, line)
                assert not status, f"{line}\n{printed}"
                faults += [
                    f"$ {line}\n{printed}differs in {own}" for own in [differences(shown, printed)] if own
                ]
    assert not faults, "\n\n".join(faults)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("Compiling.\npeak   1,009 ± 2 N", True),
        ("peak 1030 ± 1 N", False),
        ("peak -1000 ± 1 N", False),
        ("peak 1000 ± 9 N", False),
        ("peak 1000 ± 1 kN", False),
        ("peak 1000 ± 1 N\nWarning: it clipped.", False),
    ],
)
def test_output_that_departs_from_a_guide_is_noticed(printed, same):
    assert (not differences("...\npeak 1000 ± 1 N\n", printed)) == same


@pages_with("sh")
def test_the_commands_run(cli, page):
    for line in examples(page, "sh").splitlines():
        status, printed = call(cli, line)
        assert status == 0, f"{line}\n{printed}"


@pages_with("python")
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(examples(page, "python"), names := {})
    assert "rtkf" in names


def links(page):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


@each(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    for name in rtkf.__all__:
        assert getattr(rtkf, name).__doc__
        assert f"`{name}" in manual
