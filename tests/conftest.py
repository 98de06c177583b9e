import pytest
from hypothesis import HealthCheck, settings

from pardecomp.cli.program import run
from tests.formats.tiny import writer

settings.register_profile(
    "quick",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="needs --slow"))


@pytest.fixture
def write(tmp_path):
    return writer(tmp_path)


@pytest.fixture
def cli(capsys):
    def cli(*arguments):
        return run([str(argument) for argument in arguments]), *capsys.readouterr()

    return cli
