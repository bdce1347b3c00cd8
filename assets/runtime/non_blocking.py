"""Steps whose failure is only a warning."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from shelfcast.data_checks import Check, CheckResult
from shelfcast.redact import redact

from .run import Run
from .step import StepResult

logger = logging.getLogger(__name__)

T = TypeVar("T")
Make = Callable[[Run], StepResult[T | None]]


def non_blocking(check: Check) -> Callable[[Make[T]], Make[T]]:
    """Make any error in a step the failure of a check that does not block."""

    def decorate(make: Make[T]) -> Make[T]:
        @wraps(make)
        def attempt(run: Run) -> StepResult[T | None]:
            try:
                made, problem = make(run), None
            except Exception as error:
                logger.debug("%s failed", make.__name__, exc_info=error)
                made, problem = StepResult(None, ""), f"The forecast is not affected. {type(error).__name__}: {error}"
            run.check([CheckResult(check.name, not problem, False, redact(problem or check.description))])
            return made

        return attempt

    return decorate
