from contextlib import ExitStack

import pytest

from support.broker import Broker
from support.kafka_jars import MissingTool
from support.pipeline import Pipeline


def pytest_configure(config):
    config.addinivalue_line("markers", "broker: needs Apache Kafka, and so takes seconds")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"broker", "cluster"} & set(getattr(item, "fixturenames", ())):
            item.add_marker("broker")
            item.add_marker(pytest.mark.xdist_group("broker"))  # So that they share one broker.


@pytest.fixture(scope="session")
def broker():
    try:
        broker = Broker(secure=True)
    except MissingTool as missing:
        pytest.skip(str(missing))
    with broker:
        yield broker


@pytest.fixture
def new_pipeline(broker, tmp_path):
    with ExitStack() as stack:
        yield lambda partitions=1: stack.enter_context(Pipeline(broker, tmp_path, partitions))


@pytest.fixture
def pipeline(new_pipeline):
    return new_pipeline()
