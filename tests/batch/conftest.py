import json
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest

PARAMETERS = 'x = 1\nword = "a"\ncount: int = 2\nfile = ""\nhold = ""\noutput_dir = ""'
# A notebook that reports its kernel's process, and waits for as long as the file `hold` exists.
BODY = """
import os, pathlib, time
if x == 13:
    raise ValueError("unlucky <b>thirteen</b>")
if hold and x > 1:
    pathlib.Path(hold, str(os.getpid())).touch()
    while pathlib.Path(hold, "hold").exists():
        time.sleep(0.05)
extra = pathlib.Path(file).read_text() if file else ""
pathlib.Path("summary.csv").write_text(f"square,extra\\n{x * x},{extra}\\n")
"""


class Study:
    """A user's folder with their own notebook, and the `vlcbo run` command in it."""

    def __init__(self, folder):
        self.folder, self.results, self.pids = folder, folder / "results", folder / "pids"
        self.pids.mkdir()
        self.started = []
        self.notebook("toy", PARAMETERS, BODY)

    def notebook(self, name, parameters, *cells):
        first = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
        notebook = nbformat.v4.new_notebook(cells=[first, *map(nbformat.v4.new_code_cell, cells)])
        nbformat.write(notebook, self.folder / f"{name}.ipynb")

    def grid(self, text, notebook="toy"):
        (self.folder / "grid.toml").write_text(f'[[run]]\nnotebook = "{notebook}"\n{text}\n')
        return self.folder / "grid.toml"

    def held_grid(self, values):
        (self.pids / "hold").touch()
        self.grid(f"set = {{ hold = '{self.pids}' }}\nvary = {{ x = {values} }}")

    def environments(self, values, *options):
        """The thread limit and the quiet switch that each kernel of a sweep sees."""
        names = "('NUMBA_NUM_THREADS', 'VLCBO_QUIET')"
        code = f"import os\nprint(*map(os.getenv, {names}), file=open('env', 'w'))"
        self.notebook("toy", "x = 1", code)
        self.grid(f"vary = {{ x = {values} }}")
        self.run(*options)
        return [path.read_text().split() for path in self.results.glob("toy/*/env")]

    def release(self):
        (self.pids / "hold").unlink(missing_ok=True)

    def start(self, *options):
        command = [sys.executable, "-m", "vlcbo", "run", "grid.toml", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # A shell starts a background job with Ctrl-C ignored, and a child would inherit that.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            self.started.append(
                subprocess.Popen(command, cwd=self.folder, start_new_session=True, **pipes)
            )
        finally:
            signal.signal(signal.SIGINT, before)
        return self.started[-1]

    def run(self, *options, status=0):
        process = self.start(*options)
        output = "".join(process.communicate(timeout=300))
        assert process.returncode == status, output
        return output

    def records(self):
        return [json.loads(path.read_text()) for path in self.results.glob("*/*/run.json")]

    def kernels(self):
        return [int(path.name) for path in self.pids.iterdir() if path.name != "hold"]

    def living_kernels(self):
        alive = {p.pid for p in psutil.process_iter(["status"]) if p.info["status"] != "zombie"}
        return alive & set(self.kernels())

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "the awaited state never came"
            time.sleep(0.05)


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    yield study
    study.release()
    for process in study.started:
        process.kill()
        process.communicate()
