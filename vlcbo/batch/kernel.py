"""The child process that has papermill execute one notebook, and that never outlives its parent."""

import contextlib
import json
import os
import shutil
import sys
import threading
from pathlib import Path

import psutil

JOB_FILE, ERROR_FILE = "job.json", "error.txt"


def kill_tree(pid: int) -> None:
    """Kill a process and everything that it started. If `pid` is this process, it lives on."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        if pid != os.getpid():
            parent.suspend()  # or it could start a kernel after the list below is made
        for process in [*parent.children(recursive=True), parent]:
            if process.pid != os.getpid():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def _end_with_parent(scratch: Path) -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes
    kill_tree(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    kill_tree(os.getpid())  # a kernel may have been starting meanwhile
    os._exit(1)


def _execute(scratch: Path) -> str:
    """Run the job in `scratch` in the current folder. Returns the error, or nothing."""
    import nbformat
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    job = json.loads((scratch / JOB_FILE).read_text("utf-8"))
    notebook = nbformat.reads(json.dumps(job["notebook"]), as_version=4)
    notebook.metadata["kernelspec"] = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    for name in ("MPLBACKEND", "PYTHONSAFEPATH"):  # figures are inline; neighbours can be imported
        os.environ.pop(name, None)
    os.environ["IPYTHONDIR"] = str(scratch / "ipython")

    # With no folders to search, "python3" can only be this interpreter.
    manager = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(scratch / "kernel.json"),
    )
    if os.name == "posix" and len(str(scratch)) < 90:  # parallel kernels can race for TCP ports
        manager.transport, manager.ip = "ipc", str(scratch / "ipc")
    try:
        done = papermill.execute_notebook(
            notebook,
            job["name"].replace("{", "{{").replace("}", "}}"),  # papermill formats this path
            job["parameters"],
            kernel_name="python3",
            progress_bar=False,
            start_timeout=300,
            km=manager,
        )
    except papermill.PapermillExecutionError as error:
        return f"{error.ename}: {error.evalue} (cell {error.exec_count})"
    except RuntimeError as error:  # a kernel that died or never started
        return f"{type(error).__name__}: {error}"
    finally:
        kill_tree(os.getpid())
    outputs = [output for cell in done.cells for output in cell.get("outputs", [])]
    if any(output.get("ename") == "SystemExit" for output in outputs):
        return "SystemExit: the notebook stopped before its end"  # papermill counts this a success
    return ""


def main() -> None:
    scratch = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    if error := _execute(scratch):
        (scratch / ERROR_FILE).write_text(error, "utf-8")


if __name__ == "__main__":
    main()
