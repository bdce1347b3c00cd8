"""Steps whose failure is only a warning."""

import logging
from collections.abc import Callable
from functools import wraps

from shelfcast.data_checks import Check, CheckResult
from shelfcast.redact import redact

from .run import Run
from .step import StepResult

logger = logging.getLogger(__name__)


def non_blocking(check: Check) -> Callable[[Callable[[Run], StepResult[None]]], Callable[[Run], StepResult[None]]]:
    """Make any error in a step the failure of a check that does not block."""

    def decorate(make: Callable[[Run], StepResult[None]]) -> Callable[[Run], StepResult[None]]:
        @wraps(make)
        def attempt(run: Run) -> StepResult[None]:
            try:
                made, problem = make(run), None
            except Exception as error:
                logger.debug("%s failed", make.__name__, exc_info=error)
                made, problem = StepResult(None, ""), f"The forecast is not affected. {type(error).__name__}: {error}"
            run.check([CheckResult(check.name, not problem, False, redact(problem or check.description))])
            return made

        return attempt

    return decorate
