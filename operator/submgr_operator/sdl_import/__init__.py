"""`submgr import-sdl`: the Go Subscription Manager's records become E2Subscriptions with the same ids."""

import asyncio
import os
import socket
from collections.abc import Mapping

from submgr_core.nodes.sdl import SdlConfig
from submgr_core.sdl_records import E2_NAMESPACE
from submgr_core.work import first_of
from submgr_operator.kube.api import Api
from submgr_operator.kube.lease import Lease
from submgr_operator.process.config_file import ConfigError
from submgr_operator.process.replica import on_termination
from submgr_operator.sdl_import import holders, source
from submgr_operator.sdl_import.target import Target
from submgr_operator.subscriptions import id_note


async def run(namespace: str, dry_run: bool, environ: Mapping[str, str]) -> int:
    """The exit status: 0, or 2 if something was skipped. Raises ConfigError or ApiError if it did not finish."""
    try:
        sdl = SdlConfig.from_env(environ)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    snapshot = await source.read(sdl)
    async with Api() as api:
        target = Target(api, namespace or api.namespace, dry_run)
        if dry_run:
            await _import(snapshot, target)
        else:
            await _import_alone(snapshot, target)
    counts = target.counts
    print(
        f"{'Dry run, nothing written. ' if dry_run else ''}{len(snapshot.e2)} E2 and {len(snapshot.rest)} REST records "
        f"read from Redis at {sdl.shard(E2_NAMESPACE)}; namespace {target.namespace}: "
        f"{counts['import']} {'to import' if dry_run else 'imported'}, {counts['present']} present already, "
        f"{counts['clean up']} to clean up, {counts['skip']} skipped."
    )
    if not dry_run and await source.read(sdl) != snapshot:
        raise ConfigError(
            "the records changed during the import: stop the Go submgr, then undo the import and repeat it"
        )
    return 2 if counts["skip"] else 0


async def _import(snapshot: source.Snapshot, target: Target) -> None:
    assignment = holders.assign(snapshot)
    for verb, lines in (("skip", snapshot.bad), ("note", assignment.notes)):
        for line in lines:
            target.say(verb, line)
    await target.take(snapshot, assignment)


async def _import_alone(snapshot: source.Snapshot, target: Target) -> None:
    """A leading operator would take a claim without status for a request in doubt, and redo it at the node."""
    lease = Lease(target.api, target.namespace, "submgr", f"import-sdl/{socket.gethostname()}/{os.getpid()}")
    if holder := await lease.acquire_unless_alive():
        raise ConfigError(f"{holder} holds the Lease {target.namespace}/submgr; stop the operator, then import")
    target.api.may_write = lease.held
    id_note.pass_on(lease)
    stopped, finished = asyncio.Event(), asyncio.Event()

    async def work() -> None:
        await _import(snapshot, target)
        finished.set()

    try:
        with on_termination(stopped.set):
            await first_of(work(), lease.keep(), stopped.wait())
    finally:
        await lease.release()
    if not finished.is_set():
        raise ConfigError("the import was cut off; repeat it before you start the operator")
