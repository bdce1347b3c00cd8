"""Telling Celery's broker that a worker has taken a step."""

import os
import sys
import threading


def acknowledge_step() -> None:
    """Outside a Celery worker with the solo pool, it does nothing.

    That pool runs a step inside the event loop that is to send its acknowledgement, which so waits until the step has
    ended. Once the visibility timeout has passed, Redis would give the step to a worker again.
    """
    worker = sys.modules.get("celery.worker.state")
    if worker is None or threading.current_thread() is not threading.main_thread():
        return
    for request in list(worker.active_requests):
        message = request.message
        if request.worker_pid == os.getpid() and request.acknowledged and not message.acknowledged:
            message.ack()
            message.ack = lambda multiple=False: None  # the loop's own comes later, and a second one is an error
