"""Do the tests notice a one-line mistake? This is `make mutate`.

Each mistake is made in a copy of the checkout, and the tests that run its line are run there.
The mistakes are those of `validation.known_mistakes`, and a seeded random sample of others.
"""

import argparse
import ast
import json
import os
import queue
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from validation.known_mistakes import KNOWN_MISTAKES

ROOT = Path(__file__).parents[1]
#: The engine, the scoring core and the reader.
SOURCES = ("climstat/engine", "climstat/methods/scoring", "climstat/inputs")
TESTS = ("tests/engine", "tests/methods", "tests/inputs", "tests/common", "tests/api", "climstat")
TARGET_SHARE = 0.9
#: One of pytest's exit codes.
NO_TEST_WAS_RUN = 5

SWAPPED_OPERATORS = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.BitAnd: [ast.BitOr],
    ast.BitOr: [ast.BitAnd],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
}
OPPOSITES = [("min", "max"), ("minimum", "maximum"), ("any", "all"), ("sum", "mean"), ("floor", "ceil")]
SWAPPED_FUNCTIONS = dict(OPPOSITES) | {second: first for first, second in OPPOSITES if second != "mean"}


@dataclass(frozen=True)
class Mutation:
    path: str
    line: int
    start: int
    end: int
    """``start`` and ``end`` count the file's bytes."""
    old: str
    new: str

    def applied_to(self, source):
        return source[: self.start] + self.new.encode() + source[self.end :]

    def __str__(self):
        return f"{self.path}:{self.line}: {' '.join(self.old.split())}  ->  {self.new}"


def known_mutation(path, old, new):
    source = (ROOT / path).read_bytes()
    if source.count(old.encode()) != 1:
        raise ValueError(f"{path} does not hold {old!r} exactly once")
    start = source.index(old.encode())
    return Mutation(path, source[:start].count(b"\n") + 1, start, start + len(old.encode()), old, new)


def changed_versions(node):
    """The nodes that one mistake could turn this node into."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in SWAPPED_OPERATORS:
            yield from (ast.BinOp(left, other(), right) for other in SWAPPED_OPERATORS[type(op)])
            yield left
        case ast.AugAssign(target, op, value) if type(op) in SWAPPED_OPERATORS:
            yield from (ast.AugAssign(target, other(), value) for other in SWAPPED_OPERATORS[type(op)])
            yield ast.Pass()
        case ast.BoolOp(op, values):
            yield from (ast.BoolOp(other(), values) for other in SWAPPED_OPERATORS[type(op)])
        case ast.Compare(left, [op], right):
            yield from (ast.Compare(left, [other()], right) for other in SWAPPED_OPERATORS[type(op)])
        case ast.UnaryOp(_, operand):
            yield operand
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(int(value) | float(value)):
            yield ast.Constant(2 * value if isinstance(value, float) and value else value + 1)
        case ast.Call(ast.Name(name), arguments, keywords) if name in ("min", "max", "any", "all"):
            yield ast.Call(ast.Name(SWAPPED_FUNCTIONS[name]), arguments, keywords)
        case ast.Call(ast.Attribute(owner, name), arguments, keywords) if name in SWAPPED_FUNCTIONS:
            yield ast.Call(ast.Attribute(owner, SWAPPED_FUNCTIONS[name]), arguments, keywords)


def code_in_functions(node, inside=False):
    """Every node in a function's body, apart from annotations, assertions and the text of messages."""
    if isinstance(node, ast.JoinedStr | ast.Assert | ast.Raise):
        return
    if inside:
        yield node
    if isinstance(node, ast.FunctionDef):
        children, inside = node.body, True
    else:
        children = [each for each in ast.iter_child_nodes(node) if each is not getattr(node, "annotation", 0)]
    for child in children:
        yield from code_in_functions(child, inside)


def possible_mutations(path):
    source = (ROOT / path).read_bytes()
    line_starts = [0, *(match.end() for match in re.finditer(b"\n", source))]
    for node in code_in_functions(ast.parse(source)):
        for changed in changed_versions(node):
            start = line_starts[node.lineno - 1] + node.col_offset
            end = line_starts[node.end_lineno - 1] + node.end_col_offset
            new = ast.unparse(changed) if isinstance(changed, ast.stmt) else f"({ast.unparse(changed)})"
            yield Mutation(path, node.lineno, start, end, source[start:end].decode(), new)


def random_mutations(sources, count, seed):
    files = [file for source in sources for file in [*(ROOT / source).rglob("*.py")] or [ROOT / source]]
    paths = sorted(str(file.relative_to(ROOT)) for file in files)
    possible = [mutation for path in paths for mutation in possible_mutations(path)]
    return random.Random(seed).sample(possible, min(count, len(possible)))


def copy_of_checkout(folder):
    listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listed, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).exists():
            (folder / "checkout" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "checkout" / name)
    (folder / "shared").symlink_to(ROOT.parent / "shared")
    return folder / "checkout"


def run_pytest(checkout, words, seconds=None):
    """Its exit code and its output. The code is None if it does not end in time."""
    # Compiled files could outlive the source that they were made from.
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-q", f"--basetemp={checkout.parent / 'tmp'}", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "errors": "replace"}
    with subprocess.Popen(command, cwd=checkout, env=environment, start_new_session=True, **pipes) as process:
        try:
            output, _ = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return None, ""
    return process.returncode, output


def survey(checkout, tests, jobs):
    """Run the tests as they are. Gives each one's seconds, and the tests that run each line of each file."""
    import coverage

    measuring = [
        "--cov=climstat",
        "--cov-context=test",
        "--cov-report=",
        "--durations=0",
        "--durations-min=0",
    ]
    present = [path for path in tests if (checkout / path).exists()]
    code, output = run_pytest(checkout, [*present, *measuring, f"-n{jobs}", "--dist=worksteal"])
    if code:
        raise SystemExit(f"{output[-4000:]}\nThe tests fail without any mutation.")
    seconds = defaultdict(float)
    for taken, test in re.findall(r"^([\d.]+)s (?:call|setup) +(.*)$", output, re.MULTILINE):
        seconds[test] += float(taken)
    data = coverage.CoverageData(str(checkout / ".coverage"))
    data.read()
    by_file = {}
    for file in data.measured_files():
        by_file[os.path.relpath(file, checkout)] = {
            str(line): sorted({context.rpartition("|")[0] for context in contexts if context})
            for line, contexts in data.contexts_by_lineno(file).items()
        }
    return {"seconds": seconds, "tests": by_file}


def tests_for(mutation, surveyed, budget):
    """The test functions that run its line, as far as ``budget`` seconds allow, and their seconds.

    The test file that mirrors the module comes first, and after that the quickest tests.
    """
    lines = surveyed["tests"].get(mutation.path, {})
    tests = lines.get(str(mutation.line), [])
    mirror = re.sub(r"^climstat/(.*)/(\w+\.py)$", r"tests/\1/test_\2", mutation.path)
    # A line whose result is cached is run only by the first test that needs it.
    tests = {*tests, *(test for each in lines.values() for test in each if test.startswith(mirror))}
    seconds = {test: surveyed["seconds"].get(test, 0) + 0.01 for test in tests}
    chosen = []
    total = 0
    for test in sorted(tests, key=lambda test: (not test.startswith(mirror), seconds[test], test)):
        if total < budget:
            chosen.append(test)
            total += seconds[test]
    return chosen, total


def pytest_addoption(parser):
    """This module is also a plug-in, which makes pytest run the chosen tests in the chosen order."""
    parser.addoption("--chosen")


def pytest_collection_modifyitems(config, items):
    by_name = {item.nodeid: item for item in items}
    chosen = json.loads(Path(config.getoption("--chosen")).read_text())
    items[:] = [by_name[name] for name in chosen if name in by_name]


def is_caught(mutation, checkout, surveyed, budget):
    tests, seconds = tests_for(mutation, surveyed, budget)
    if not tests:
        return False
    file = checkout / mutation.path
    source = file.read_bytes()
    file.write_bytes(mutation.applied_to(source))
    (order := checkout.parent / "tests.json").write_text(json.dumps(tests))
    files = dict.fromkeys(test.partition("::")[0] for test in tests)
    try:
        words = ["-x", "--tb=no", "--assert=plain", "-p", "validation.mutations", f"--chosen={order}"]
        code, output = run_pytest(checkout, [*words, *files], seconds=90 + 5 * seconds)
    finally:
        file.write_bytes(source)
    if code == NO_TEST_WAS_RUN:
        raise RuntimeError(f"no test was run for {mutation}:\n{output[-2000:]}")
    return code != 0


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", help="Only these files or folders, and no known mistake.")
    parser.add_argument("--count", type=int, default=200, help="How many random mutations to try.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tests", nargs="+", default=TESTS, help="The tests that may catch them.")
    parser.add_argument("--budget", type=float, default=60, help="The seconds of tests for each mutation.")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--matching", default="", help="Only the mutations whose description has this pattern."
    )
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    groups = {"random": random_mutations(arguments.sources or SOURCES, arguments.count, arguments.seed)}
    if not arguments.sources:
        groups = {"known": [known_mutation(*mistake) for mistake in KNOWN_MISTAKES]} | groups
    missed_target = False
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        checkouts = [copy_of_checkout(Path(scratch, str(job)).resolve()) for job in range(arguments.jobs)]
        surveyed = survey(checkouts[0], arguments.tests, arguments.jobs)
        idle = queue.Queue()
        for checkout in checkouts:
            idle.put(checkout)

        def try_one(mutation):
            checkout = idle.get()
            try:
                caught = is_caught(mutation, checkout, surveyed, arguments.budget)
            finally:
                idle.put(checkout)
            print("caught  " if caught else "SURVIVED", mutation, flush=True)
            return caught

        for name, mutations in groups.items():
            mutations = [each for each in mutations if re.search(arguments.matching, str(each))]
            caught = sum(pool.map(try_one, mutations))
            print(f"The tests caught {caught} of {len(mutations)} {name} mutations.", flush=True)
            missed_target |= caught < len(mutations) * (1 if name == "known" else TARGET_SHARE)
    return int(missed_target)


if __name__ == "__main__":
    sys.exit(main())
