"""Keeps the embedded broker running, in a child process."""

import asyncio
import logging
import sys
from typing import Self

from ..addresses import Port
from ..errors import UserError

log = logging.getLogger(__name__)


class EmbeddedBroker:
    """The child ends when its standard input closes, so it dies with the daemon however that ends."""

    def __init__(self, wanted: Port) -> None:
        self.port, self._flexible = wanted

    async def __aenter__(self) -> Self:
        started = await self._start()
        if not started and self._flexible:
            self.port = 0
            started = await self._start()
        if not started:
            raise UserError(
                f"the embedded broker cannot listen on port {self.port}, which is probably taken. Use the broker "
                f"there with --broker mqtt://127.0.0.1:{self.port}, or choose another port with --broker-port"
            )
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._child.stdin
        self._child.stdin.close()
        try:
            await asyncio.wait_for(self._child.wait(), 2)
        except TimeoutError:
            self._child.kill()
            await self._child.wait()

    async def supervise(self) -> None:
        while True:
            await self._child.wait()
            log.warning("the embedded broker ended; starting it again")
            await asyncio.sleep(1)
            await self._start()

    async def _start(self) -> bool:
        # Its own session, so that Ctrl-C reaches only the daemon, which still has to say that it is offline.
        self._child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", f"{__package__}.embedded_child", str(self.port)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        assert self._child.stdout
        if answer := await self._child.stdout.readline():
            self.port = int(answer)
        else:
            await self._child.wait()
        return bool(answer)
