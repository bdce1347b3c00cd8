"""A step on Celery's solo pool, whose event loop stands still while the step runs."""

from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import dagster as dg
from celery import Celery
from celery.app.trace import build_tracer
from celery.concurrency.solo import TaskPool
from celery.worker.consumer import Consumer
from celery.worker.request import Request
from kombu import Message
from kombu.asynchronous import Hub
from support.projects import Shop

from shelfcast.assets.to_dagster import run_resource


def test_the_broker_hears_of_a_step_before_it_runs_and_only_once(tmp_path):
    channel, heard = Mock(no_ack_consumers=None), []

    @dg.op(required_resource_keys={"run"})
    def step():
        heard.append(channel.basic_ack.call_count)

    @dg.job(resource_defs={"run": run_resource(Shop.at(tmp_path).project)})
    def job():
        step()

    app = Celery(broker="memory://")

    @app.task(name="step", shared=False, lazy=False)
    def task():
        job.execute_in_process()

    task.__trace__ = build_tracer("step", task, app=app)
    headers, _, body, _ = app.amqp.as_task_v2("1", "step")
    message, hub = Message(body, headers=headers, channel=channel, delivery_tag=1), Hub()
    on_ack = partial(Consumer.call_soon_ack, SimpleNamespace(hub=hub), message.ack_log_error)
    request = Request(message, on_ack, app=app, task=task, body=body, decoded=True, connection_errors=())
    request.execute_using_pool(TaskPool())
    (deferred,) = hub._pop_ready()
    deferred()
    hub.close()
    assert (heard, channel.basic_ack.call_count) == ([1], 1)
