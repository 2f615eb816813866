"""What both demos do around their story: the cluster, Ctrl-C, failure, and staying up for the user."""

import asyncio
import secrets
import shlex
import signal
import subprocess
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from submgr_lab import LabError
from submgr_lab.binaries import SERVERS, binary, programs
from submgr_lab.cluster import Cluster, ControlPlane
from submgr_lab.files import write_private


@dataclass
class Stage:
    cluster: Cluster
    namespace: str
    keep: bool
    cleanup: AsyncExitStack
    console: Console

    def heading(self, text: str) -> None:
        self.console.print(f"\n{text}", style="bold")

    async def kubectl(self, *args: str, input: str | None = None) -> str:
        return (await asyncio.to_thread(self.cluster.kubectl, "-n", self.namespace, *args, input=input)).stdout

    async def show(self, *args: str) -> None:
        self.console.print(f"$ kubectl {' '.join(args)}\n{await self.kubectl(*args)}", end="")


Story = Callable[[Stage], Awaitable[list[str]]]
"""Returns commands for the user to try."""


async def perform(story: Story, keep: bool, kubeconfig: Path | None, context: str = "") -> int:
    """With `keep`, everything runs on until Ctrl-C. With `kubeconfig`, a new namespace of that cluster is used."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    task, finished = asyncio.current_task(), False
    assert task
    try:
        async with AsyncExitStack() as cleanup:
            # Asking for all of them at once gives one progress bar for the whole wait.
            servers = () if kubeconfig else SERVERS if keep else SERVERS[:2]
            kubectl = programs([*servers, "kubectl"], any_release=True)["kubectl"]
            if kubeconfig:
                if context:
                    kubeconfig = _with_only(context, kubeconfig, Path(cleanup.enter_context(TemporaryDirectory())))
                cluster, namespace = Cluster.outside(kubeconfig), f"submgr-demo-{secrets.token_hex(3)}"
                cluster.install_crds()
                cleanup.callback(cluster.request, "DELETE", f"/api/v1/namespaces/{namespace}")
            else:
                console.print("Starting a local Kubernetes control plane", style="bold")
                cluster, namespace = cleanup.enter_context(ControlPlane(controllers=keep)), "default"
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
            hints = await story(Stage(cluster, namespace, keep, cleanup, console))
            finished = True
            if keep:
                console.print("\nStill running; Ctrl-C stops it. In another terminal, try:", style="bold")
                where = (
                    f"KUBECONFIG={shlex.quote(str(cluster.kubeconfig))} PATH={shlex.quote(str(kubectl.parent))}:$PATH"
                )
                console.print(*(f"  {line}" for line in (f"export {where}", *hints)), sep="\n")
                await asyncio.Event().wait()
    except (LabError, TimeoutError, OSError) as error:
        Console(stderr=True, markup=False).print(f"The demo failed: {error}")
        return 1
    except (asyncio.CancelledError, KeyboardInterrupt):
        return 0 if finished else 130
    return 0


def _with_only(context: str, kubeconfig: Path, directory: Path) -> Path:
    """A copy of the kubeconfig with just this context, so that every process of the demo uses that one."""
    view = ["config", "view", "--minify", "--flatten", f"--kubeconfig={kubeconfig}", f"--context={context}"]
    done = subprocess.run([str(binary("kubectl")), *view], capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"cannot use the context {context!r} of {kubeconfig}: {done.stderr.strip()}")
    write_private(copy := directory / "kubeconfig", done.stdout)
    return copy
