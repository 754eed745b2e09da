from tests.batch.conftest import project

__all__ = ["project"]
