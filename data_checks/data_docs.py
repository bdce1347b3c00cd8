"""Great Expectations' Data Docs for the checks of one run."""

import html
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .catalogue import CHECKS, CheckResult
from .engine import call, context

_SITE = "shelfcast"


def write_data_docs(results: Iterable[CheckResult], folder: Path, run_name: str = "latest") -> Path:
    """Write a static site with a page for each stage, and return its index. Results may come from other processes."""
    return call(_write_site, {result.name: result for result in results}, folder, run_name)


def _write_site(by_name: dict[str, CheckResult], folder: Path, run_name: str) -> Path:
    site = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "store_backend": {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(folder.absolute())},
        "site_section_builders": {"expectations": "None", "profiling": "None"},
    }
    shared = context()
    store = shared.validation_results_store
    shared.add_data_docs_site(_SITE, site)
    try:
        for stage, checks in CHECKS.items():
            own = [by_name[check.name] for check in checks if check.name in by_name]
            if any(result.validations for result in own):
                store.set(*_page(stage, own, run_name))
        shared.build_data_docs([_SITE])
    finally:
        shared.delete_data_docs_site(_SITE)
        for key in store.list_keys():
            store.remove_key(key.to_tuple())
    for image in (folder / "static" / "images").iterdir():
        if image.name != "favicon.ico":  # the others are megabytes of screenshots that no page shows
            image.unlink()
    return folder / "index.html"


def _page(stage: str, results: list[CheckResult], run_name: str) -> tuple[Any, Any]:
    """The key and the content of one stage's validation result."""
    import great_expectations as gx
    from great_expectations.core import ExpectationSuiteValidationResult, RunIdentifier
    from great_expectations.data_context.types import resource_identifiers as ids

    verdicts = [_described(verdict, result) for result in results for verdict in result.validations]
    passed = sum(verdict["success"] for verdict in verdicts)
    statistics = {
        "evaluated_expectations": len(verdicts),
        "successful_expectations": passed,
        "unsuccessful_expectations": len(verdicts) - passed,
        "success_percent": 100 * passed / len(verdicts),
    }
    # It tries a name as a time, and some ids pass for an offset that it then cannot apply.
    run = RunIdentifier(f"run-{run_name}")
    meta = {
        "great_expectations_version": gx.__version__,
        "expectation_suite_name": stage,
        "run_id": run.to_json_dict(),
        "active_batch_definition": {"data_asset_name": stage},
    }
    content = ExpectationSuiteValidationResult(
        success=passed == len(verdicts),
        results=[_restored(verdict) for verdict in verdicts],
        suite_name=stage,
        statistics=statistics,
        meta=meta,
    )
    return ids.ValidationResultIdentifier(ids.ExpectationSuiteIdentifier(stage), run, "summaries"), content


def _restored(verdict: dict[str, Any]) -> Any:
    from great_expectations.core import ExpectationValidationResult
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    expectation = ExpectationConfiguration(**verdict["expectation_config"])
    return ExpectationValidationResult(verdict["success"], expectation, verdict["result"])


def _described(verdict: dict[str, Any], result: CheckResult) -> dict[str, Any]:
    """Put the check's message on the page. Great Expectations takes a description as a template for raw HTML."""
    limits = verdict["expectation_config"]["kwargs"]
    limit = (
        f"at least {limits['min_value']:g}" if limits.get("max_value") is None else f"at most {limits['max_value']:g}"
    )
    text = f"{result.name} ({'error' if result.blocking else 'warning'}): {limit}."
    if not verdict["success"]:
        text += f"\n{result.message}"
    description = html.escape(text).replace("$", "&#36;")
    return {**verdict, "expectation_config": {**verdict["expectation_config"], "description": description}}
