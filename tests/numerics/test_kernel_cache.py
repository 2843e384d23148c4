"""The kernels' cache, as new processes meet it, on a copy of the two modules in a toy package."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import oamflow
from oamflow.numerics import kernel_cache

PACKAGE = Path(oamflow.__file__).parent

FILES = {
    "__init__.py": "",
    "numerics/__init__.py": "",
    "numerics/constants.py": "SCALE = 2\n",
    "numerics/pieces.py": """
from numba import extending, types
from oamflow.numerics.kernel import helper, inline, kernel
from .constants import (  # A comment (with brackets).
    SCALE as FACTOR,
)

@inline
def inlined(x):
    return FACTOR * x

@helper
def helped(x):
    return x + 10

@kernel
def shared(x):
    return x + 100

@extending.intrinsic
def intrinsic(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 1000)
""",
    "numerics/top.py": """
from oamflow.numerics import pieces
from oamflow.numerics.kernel import kernel

@kernel
def total(x):
    return pieces.shared(pieces.helped(pieces.inlined(x))) + pieces.intrinsic()
""",
    "numerics/apart.py": """
from oamflow.numerics.kernel import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def first(pair):
    return pair.a

@kernel
def apply(function, x):
    return function(x)

def adder(step):
    @kernel
    def add(x):
        return x + step
    return add
""",
}

PRELUDE = """
import collections, json, pathlib, shutil
from oamflow.numerics import apart, top

def call(kernel, *arguments):
    result = kernel(*arguments)
    print(json.dumps([result, "compiled" if kernel._cache_misses else "loaded"]))
"""


class Toy:
    def __init__(self, folder):
        self.folder, self.numerics = folder, folder / "oamflow/numerics"
        self.cache = self.numerics / "__pycache__"
        self.numerics.mkdir(parents=True)
        for name, text in FILES.items():
            (folder / "oamflow" / name).write_text(text)
        for name in ("kernel.py", "kernel_cache.py"):
            shutil.copy(PACKAGE / "numerics" / name, self.numerics)
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        self.env |= {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home/cache")}

    def start(self, script):
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", PRELUDE + script]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(command, cwd=self.folder, env=self.env, text=True, **pipes)

    def finish(self, process):
        out, err = process.communicate()
        assert (process.returncode, err) == (0, "")
        return [tuple(json.loads(line)) for line in out.splitlines()]

    def __call__(self, script):
        return self.finish(self.start(script))

    def edit(self, name, old, new):
        """Leaves the time of modification as it was."""
        path = self.numerics / name
        before, text = path.stat(), path.read_text()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def entries(self):
        return sorted(self.cache.iterdir())


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


BOTH = "call(top.total, 1); call(apart.double, 1)"


def test_an_edit_recompiles_the_kernels_that_reach_it_and_no_others(toy):
    assert toy(BOTH) == [(1112, "compiled"), (2, "compiled")]
    count = len(toy.entries())
    toy.edit("constants.py", "2", "3")
    assert toy(BOTH) == [(1113, "compiled"), (2, "loaded")]
    assert len(toy.entries()) == count


@pytest.mark.long
@pytest.mark.parametrize(
    ("old", "new", "result"),
    [("FACTOR * x", "FACTOR + x", 1113), ("+ 10\n", "+ 20\n", 1122), ("+ 100", "+ 200", 1212), ("1000", "2000", 2112)],
    ids=["inline", "helper", "kernel", "intrinsic"],
)
def test_each_kind_of_piece_is_in_the_key(toy, old, new, result):
    toy(BOTH)
    assert toy(BOTH) == [(1112, "loaded"), (2, "loaded")]
    toy.edit("pieces.py", old, new)
    assert toy(BOTH) == [(result, "compiled"), (2, "loaded")]


@pytest.mark.long
def test_the_entries_of_a_renamed_kernel_are_deleted(toy):
    toy("call(apart.double, 1); call(apart.double, 1.5)")
    toy.edit("apart.py", "double", "twice")
    toy("call(apart.twice, 1)")
    (entry,) = toy.entries()
    assert ".twice." in entry.name


@pytest.mark.long
@pytest.mark.parametrize("then", ["", "import importlib; importlib.reload(top)"], ids=["called", "imported"])
def test_old_code_is_not_saved_as_that_of_a_file_edited_meanwhile(toy, then):
    edit = "pathlib.Path('oamflow/numerics/constants.py').write_text('SCALE = 3')"
    assert toy(f"{edit}\n{then}\ncall(top.total, 1)") == [(1112, "compiled")]
    assert toy("call(top.total, 1)") == [(1113, "compiled")]


@pytest.mark.long
def test_what_a_caller_brings_is_in_the_key(toy):
    pair = "call(apart.first, collections.namedtuple('Pair', '{}')(1, 2))"
    assert toy("call(apart.adder(1), 1);" + pair.format("a b")) == [(2, "compiled"), (1, "compiled")]
    assert toy("call(apart.adder(2), 1);" + pair.format("b a")) == [(3, "compiled"), (2, "compiled")]
    both = "call(apart.adder(1), 1); call(apart.adder(2), 1); call(apart.apply, apart.double, 4)"
    assert toy(both) == [(2, "loaded"), (3, "loaded"), (8, "compiled")]
    assert not [entry for entry in toy.entries() if ".apply." in entry.name]


def test_damaged_entries_are_compiled_again_and_replaced(toy):
    script = "for n in range(5): call(apart.adder(n), 0)"
    toy(script)
    empty, cut, flipped, swapped, whole = toy.entries()
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:1000])
    content = bytearray(flipped.read_bytes())
    content[500] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(whole.read_bytes())
    results, origins = zip(*toy(f"{script}\n{script}"), strict=True)
    assert results == 2 * (0, 1, 2, 3, 4)
    assert sorted(origins[:5]) == 4 * ["compiled"] + ["loaded"]
    assert set(origins[5:]) == {"loaded"}


@pytest.mark.long
def test_an_install_that_cannot_be_written_uses_the_home_folder_or_nothing(toy):
    toy.cache.touch()  # A file in a folder's place stops root too.
    assert toy("call(apart.double, 1)") == [(2, "compiled")]
    assert toy("call(apart.double, 1)") == [(2, "loaded")]
    shutil.rmtree(toy.folder / "home")
    (toy.folder / "home").touch()
    assert toy("call(apart.double, 1)") == [(2, "compiled")]


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files with `resource`")
def test_a_full_disk_or_a_lost_folder_is_no_error(toy):
    script = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
call(apart.double, 1)
cache = pathlib.Path("oamflow/numerics/__pycache__")
cache.rmdir()  # So no half-written file was left.
cache.touch()
call(apart.double, 1.5)
"""
    assert toy(script) == [(2, "compiled"), (3.0, "compiled")]


@pytest.mark.long
def test_processes_that_save_at_once_keep_each_signature_apart(toy):
    values = [1, 1.25, 1, 1.25]
    racers = [toy.start(f"print(flush=True); input(); call(apart.double, {value})") for value in values]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        print(file=racer.stdin, flush=True)
    assert [toy.finish(racer)[0][0] for racer in racers] == [2, 2.5, 2, 2.5]
    assert toy("call(apart.double, 1); call(apart.double, 1.25)") == [(2, "loaded"), (2.5, "loaded")]
    assert len(toy.entries()) == 2


def test_every_import_that_python_parses_in_the_maths_is_followed():
    for path in [each for folder in ("numerics", "dsp", "optics") for each in (PACKAGE / folder).rglob("*.py")]:
        source, expected = path.read_text(encoding="utf-8"), set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                expected |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                expected |= {name if kernel_cache._file_of(name) else node.module for name in names}
        found = set(kernel_cache._imports(source, "", frozenset({"oamflow"})))
        assert found == {name for name in expected if name.partition(".")[0] == "oamflow"}, path
