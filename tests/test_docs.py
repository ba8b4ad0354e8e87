"""The manual's links lead somewhere, and its commands work."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from itertools import takewhile
from pathlib import Path

import pytest
import typer

import v2vd
from v2vd.cli import app
from v2vd.config.daemon import load_config
from v2vd.lab.scenario import load_scenario
from v2vd.maps.loading import load_map

ROOT = Path(__file__).parents[1]
INDEX, LEARN = ROOT / "docs/README.md", ROOT / "docs/learn"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A line that needs root, hardware, a daemon beside it or the reader's own file, or that takes long or never
# ends. Its options are still checked, and other tests run such commands.
CANNOT_RUN = re.compile(
    r"\b(sudo|docker|make|ssh|pip|pytest|source|chronyc|tcpdump|tshark|wireshark|journalctl|jq)\b"
    r"|wlan0|deploy/|traces|\.pcap|\.uper|gnss\.toml"
    r"|v2vd (run|clear|watch|bench|chaos|verify|campaign(?! --runs 20 ))|--duration 1800"
)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, language):
    return [code for kind, code in FENCE.findall(page.read_text()) if kind == language]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def save_files(page, directory):
    """Write each file that the page tells its reader to save."""
    found = re.findall(r"Save this as `([\w.-]+)`.*?^```\w*\n(.*?)^```", page.read_text(), re.M | re.S)
    for name, text in found:
        (directory / name).write_text(text)


def steps(page, kinds=("sh", "console")):
    """Return each command in order, with the lines of output that the page shows for it."""
    found = []
    for kind, code in FENCE.findall(page.read_text()):
        for line in code.replace("\\\n", "").splitlines() if kind in kinds else ():
            if kind == "sh" or line.startswith("$ "):
                found.append((line.removeprefix("$ "), []))
            elif line:
                found[-1][1].append(line)
    return found


def runnable(page):
    if page.parent == LEARN:  # tests/deploy/test_laps.py goes on from where programs run side by side
        return list(takewhile(lambda step: not step[0].endswith("&"), steps(page)))
    found = steps(page, ["sh"])
    is_ours = any("v2vd" in line for line, _ in found)
    return [step for step in found if is_ours and not CANNOT_RUN.search(step[0])]


def not_printed(shown, output):
    """Return the lines that a page shows, and that its command did not print.

    Delays move a little whenever the scheduler is tuned, so a decimal may be off by a fifth, or by a second.
    """

    def words(line, number):
        return [number(float(word)) if re.fullmatch(r"\d+\.\d+", word) else word for word in line.split()]

    printed = [words(line, float) for line in output.splitlines()]
    return [line for line in shown if words(line, partial(pytest.approx, rel=0.2, abs=1)) not in printed]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_and_named_file_is_there(page):
    text = FENCE.sub("", page.read_text())
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    named = re.findall(r"`((?:v2vd|tests|deploy|\.ci)/[a-z_0-9./-]+)`", text)
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_source_file_that_the_architecture_names_is_there():
    """That page leaves out the start of a path where its table gives the package."""
    paths = [f"{path}/" for path in (*ROOT.glob("v2vd/**/*"), *ROOT.glob("tests/**/*"), ROOT / "tests")]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 20
    assert [name for name in named if not any(path.endswith(f"/{name.rstrip('/')}/") for path in paths)] == []


def test_every_page_and_heading_that_the_source_cites_is_there():
    source = "\n".join(path.read_text() for path in (ROOT / "v2vd").rglob("*.py"))
    cited = set(re.findall(r'(docs/[\w-]+\.md)(?:, "([^"]+)")?', source))
    assert len(cited) > 20
    for page, heading in cited:
        assert re.search(rf"^#+ {re.escape(heading)}", (ROOT / page).read_text(), re.M), (page, heading)


def test_output_that_differs_from_the_page_is_noticed():
    shown = ["4 yes 4.3 s", "4 yes 9.0 s", "4 no 4.3 s", "5 yes 4.3 s"]
    assert not_printed(shown, "car\n  4   yes  4.5 s \n") == shown[1:]


def test_the_index_lists_every_page():
    names = [page.relative_to(INDEX.parent) for page in PAGES[1:] if page != INDEX]
    assert [name for name in names if f"({name})" not in INDEX.read_text()] == []


def test_every_command_shown_exists_and_has_the_options_shown():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", "")
    code = "\n".join(line for page in PAGES for line, _ in steps(page))
    shown = re.findall(r"(?<!text )`v2vd ([a-z][^`]*)`", text)
    shown += re.findall(r"(?:^|\| |^sudo |-u v2vd )v2vd ([a-z][^|#>\n]*)", code, re.MULTILINE)
    assert len(shown) > 50
    for line in shown:
        command, words = typer.main.get_command(app), shlex.split(line)
        while words and hasattr(command, "commands"):
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        options = {"--help", *(name for one in command.params for name in one.opts + one.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options, line


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.parent == LEARN))
        for page in PAGES
        if runnable(page)
    ],
    ids=name_of,
)
def test_the_commands_that_can_run_here_do(page, tmp_path):
    (tmp_path / "car.toml").write_text(blocks(ROOT / "docs/configuration.md", "toml")[0])
    save_files(page, tmp_path)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    assert shutil.which("v2vd", path=path)
    for line, shown in runnable(page):
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
        result = subprocess.run(["sh", "-c", line], check=False, **options)
        # A machine too busy to be fit for a car is no fault of the manual's.
        allowed = {0, 1} if "v2vd doctor" in line else {int("--protocol none" in line)}
        assert result.returncode in allowed, f"{line}\n{result.stdout}{result.stderr}"
        assert not_printed(shown, result.stdout) == [], f"{line}\n{result.stdout}"


@pytest.mark.parametrize(
    ("page", "load"), [("configuration.md", load_config), ("scenarios.md", load_scenario)]
)
def test_the_first_example_of_each_kind_of_file_is_valid(tmp_path, page, load):
    (path := tmp_path / "example.toml").write_text(blocks(ROOT / "docs" / page, "toml")[0])
    assert load(path if load is load_config else str(path)).protocol == "cumulative"


def test_the_typed_map_is_valid(tmp_path):
    (path := tmp_path / "example.toml").write_text(blocks(ROOT / "docs/maps.md", "toml")[0])
    assert len(load_map(path, {}).lanes) == 5


@pytest.mark.parametrize("page", ["python.md", "scheduler.md"])
def test_the_python_examples_run(page, tmp_path):
    (tmp_path / "mine.py").write_text(blocks(ROOT / "docs/scheduler.md", "python")[0])
    (tmp_path / "page.py").write_text("\n".join(blocks(ROOT / "docs" / page, "python")))
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, "page.py"], check=False, **options)
    assert result.returncode == 0, result.stderr


def test_the_python_page_names_the_whole_interface():
    named = set(re.findall(r"`(\w+)[`(]", (ROOT / "docs/python.md").read_text()))
    assert set(v2vd.__all__) - named == set()


def test_the_readmes_delays_state_the_position_error_that_sumo_uses():
    (sigma,) = (one for one in typer.main.get_command(app).commands["sumo"].params if one.name == "sigma")
    assert f"σ = {sigma.default} m" in PAGES[0].read_text().partition("| Vehicles an hour")[0]
