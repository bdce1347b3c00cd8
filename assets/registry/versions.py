"""A project's registered versions, and which of them is the champion."""

import json
import tempfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from shelfcast.assets.project import REPORT_ARTIFACTS, Project
from shelfcast.config import Config
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.redact import redact
from shelfcast.stored import FORMAT_VERSION, check_format

from .connection import connect, explained, unless_it_exists
from .packaging import PREDICTOR, save_pyfunc
from .tracking import Tracking

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor

ALIAS, BY_HAND = "champion", "gate.promoted_by_hand"
_MODEL, _BACKTEST_FIT = "model", "backtest_fit"
_HISTORY, _LONGEST_HISTORY = "champions", 500
"""A tag on the registered model: the versions that have been champion, oldest first, less those rolled back."""
_BACKDATED = "backdated"


class BrokenVersion(ShelfcastError):
    """A registered version whose files are lost or damaged, or that is not one of ours."""

    def __init__(self, what: str, cause: object) -> None:
        self.fault = f"{what}: {redact(str(cause)).strip().splitlines()[0].rstrip('.')}."
        super().__init__(
            f"{self.fault} Check that `storage` can be reached. If the version is lost, train another with "
            "`shelfcast run`, or choose one with `shelfcast rollback` or `shelfcast promote`."
        )


class UnreachableVersion(BrokenVersion):
    """Its files could not be fetched, and may well be whole."""


@dataclass(frozen=True)
class Scores:
    """A version's line of the leaderboard."""

    model: str
    """The family, or `ensemble`."""
    wql: float | None
    published_wql: float | None
    """On the published quantiles alone, which is what later forecasts can be scored on."""


@dataclass(frozen=True)
class Version:
    number: int
    scores: Scores
    created: datetime
    trained_until: datetime | None
    tags: dict[str, str]
    run_id: str | None

    @property
    def gate(self) -> str:
        """The gate's outcome, or `by_hand` where a person had the last word."""
        return "by_hand" if BY_HAND in self.tags else self.tags.get("gate.decision", "")

    @property
    def is_for_backfills(self) -> bool:
        """It would have been promoted, but was trained as of a date that the champion had trained past."""
        return _BACKDATED in self.tags and self.gate == "promote"

    @property
    def warnings(self) -> str:
        """The tests that it missed, or could not take, though the gate did not refuse it."""
        return self.tags.get("gate.warnings", "")

    @classmethod
    def of(cls, found: ModelVersion) -> "Version":
        tags = dict(found.tags)
        until = tags.get("trained_until")
        losses = (float(tags[name]) if name in tags else None for name in ("wql", "published_wql"))
        return cls(
            number=int(found.version),
            scores=Scores(tags.get("model", "unknown"), *losses),
            created=datetime.fromtimestamp(found.creation_timestamp / 1000),
            trained_until=datetime.fromisoformat(until) if until else None,
            tags=tags,
            run_id=found.run_id,
        )


class Registry:
    def __init__(self, project: Project) -> None:
        self._project, self._name = project, project.config.name
        self._predictors: dict[int, Predictor] = {}

    @cached_property
    def client(self) -> MlflowClient:
        return connect(self._project)

    @cached_property
    def tracking(self) -> Tracking:
        with explained():
            return Tracking(self.client, self._project)

    def connect(self) -> None:
        """Fail now if MLflow cannot be reached."""
        _ = self.tracking

    @explained()
    def versions(self) -> list[Version]:
        """Oldest first."""
        found, token = list[ModelVersion](), None
        while not found or token:
            page = self.client.search_model_versions(f"name = '{self._name}'", max_results=1000, page_token=token)
            if not page:
                break
            found, token = [*found, *page], page.token
        return sorted(map(Version.of, found), key=lambda version: version.number)

    @explained()
    def version(self, number: int) -> Version:
        try:
            return Version.of(self.client.get_model_version(self._name, str(number)))
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
        raise ConfigError(f"'{self._name}' has no version {number}. `shelfcast models` lists those that it has.")

    @explained()
    def register(
        self,
        predictor: "Predictor",
        judged: "Predictor",
        run_id: str,
        scores: Scores,
        tags: dict[str, str],
        backdated: bool = False,
    ) -> int:
        """Add a version once its files are whole. `judged`, an earlier fit of it, is kept for later gates."""
        with tempfile.TemporaryDirectory() as folder:
            save_pyfunc(predictor, Path(folder) / _MODEL)
            judged.save(Path(folder) / _BACKTEST_FIT)
            self.client.log_artifacts(run_id, folder)
        if self._registered() is None:
            with unless_it_exists():
                self.client.create_registered_model(self._name)
        facts = {"format": FORMAT_VERSION, **asdict(scores), "trained_until": predictor.trained_until.isoformat()}
        facts |= {_BACKDATED: "true"} if backdated else {}
        source = f"{self.client.get_run(run_id).info.artifact_uri}/{_MODEL}"
        tags = {name: str(value) for name, value in facts.items() if value is not None} | tags
        return int(self.client.create_model_version(self._name, source, run_id, tags).version)

    def predictor(self, number: int) -> "Predictor":
        if number not in self._predictors:
            self._predictors[number] = self._load(number, f"{_MODEL}/{PREDICTOR}")
        return self._predictors[number]

    def backtest_fit(self, number: int) -> "Predictor":
        return self._load(number, _BACKTEST_FIT)

    @explained()
    def _load(self, number: int, path: str) -> "Predictor":
        from shelfcast.models.prediction.predictor import Predictor

        version = self.version(number)
        check_format(int(version.tags.get("format", FORMAT_VERSION)), name := f"Version {number} of '{self._name}'")
        if not version.run_id or not version.trained_until:
            raise BrokenVersion(f"{name} cannot be opened", "it was not made by Shelfcast")
        with tempfile.TemporaryDirectory() as folder:
            fetched = None
            try:
                return Predictor.load(Path(fetched := self.client.download_artifacts(version.run_id, path, folder)))
            except Exception as error:  # each library has its own for a damaged file
                kind = BrokenVersion if fetched or self._is_lost(version.run_id, path) else UnreachableVersion
                raise kind(f"{name} cannot be opened", str(error).strip() or repr(error)) from None

    def _is_lost(self, run_id: str, path: str) -> bool:
        """Only a store that answers can say that it has no such files."""
        try:
            return not self.client.list_artifacts(run_id, path)
        except Exception as error:
            return getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST"

    def _opens(self, number: int) -> bool:
        try:
            self.predictor(number)
        except BrokenVersion:
            return False
        return True

    @explained()
    def champion(self) -> int | None:
        history = self.champions()
        return history[-1] if history else None

    @explained()
    def champions(self) -> list[int]:
        """Those that `rollback` goes back through, then the present one. Empty if no version has the alias.

        The alias has the last word: where it was moved in MLflow itself, the history is made to follow.
        """
        registered = self._registered()
        if registered is None or ALIAS not in registered.aliases:
            return []
        history: list[int] = json.loads(registered.tags.get(_HISTORY, "[]"))
        if history[-1:] != [current := int(registered.aliases[ALIAS])]:
            history = [*history, current]
            self._record(history)
        return history

    def champion_at(self, origin: datetime, config: Config) -> Version | None:
        """The most recent champion that can serve the config and was trained on nothing from `origin` on.

        A version for backfills takes its place, if that was trained on sales at least as new.
        """
        versions = {version.number: version for version in self.versions()}

        def first_to_serve(numbers: Iterable[int]) -> list[Version]:
            for number in numbers:
                until = versions[number].trained_until if number in versions else None
                if until and until <= origin and self._opens(number) and not self.predictor(number).misfit(config):
                    return [versions[number]]
            return []

        def recency(version: Version) -> tuple[datetime, int]:
            return version.trained_until or datetime.min, version.number

        backdated = sorted((version for version in versions.values() if version.is_for_backfills), key=recency)
        found = first_to_serve(reversed(self.champions())) + first_to_serve(each.number for each in backdated[::-1])
        return max(found, key=recency, default=None)

    @explained()
    def promote(self, number: int) -> None:
        self._crown([*(earlier for earlier in self.champions() if earlier != number), number])

    @explained()
    def promote_by_hand(self, number: int) -> None:
        self.promote(number)
        self.client.set_model_version_tag(self._name, str(number), BY_HAND, datetime.now().isoformat("T", "seconds"))

    @explained()
    def roll_back(self) -> int:
        """Give the alias back to the champion before this one, passing over any that cannot be opened."""
        *earlier, current = self.champions() or [0]
        existing = {version.number for version in self.versions()} - {current}
        earlier = [number for number in earlier if number in existing]
        while earlier and not self._opens(earlier[-1]):
            earlier.pop()
        if not earlier:
            raise ShelfcastError(
                f"'{self._name}' has no earlier champion that can be opened. `shelfcast models` lists the versions "
                "that can be promoted, and `shelfcast run` trains a new one."
            )
        self._crown(earlier)
        return earlier[-1]

    def _crown(self, history: list[int]) -> None:
        """Only a version that opens, and suits the config, gets the alias."""
        if reason := self.predictor(history[-1]).misfit(self._project.config):
            raise ConfigError(f"Version {history[-1]} cannot serve this config: {reason}. Undo the change, or train.")
        self.client.set_registered_model_alias(self._name, ALIAS, str(history[-1]))
        self._record(history)

    @explained()
    def prune(self, keep: int) -> None:
        """Delete old versions and their files, but never the champion or the one before it. Their scores stay."""
        protected = self.champions()[-2:]
        for version in self.versions()[:-keep]:
            if version.number not in protected and version.run_id and version.trained_until:
                address = self.client.get_run(version.run_id).info.artifact_uri
                files = get_artifact_repository(address, tracking_uri=self.client.tracking_uri)
                self.client.delete_model_version(self._name, str(version.number))
                for entry in files.list_artifacts():
                    if entry.path in (_MODEL, _BACKTEST_FIT, REPORT_ARTIFACTS):
                        files.delete_artifacts(entry.path)

    def _record(self, history: list[int]) -> None:
        self.client.set_registered_model_tag(self._name, _HISTORY, json.dumps(history[-_LONGEST_HISTORY:]))

    def _registered(self) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(self._name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
        return None
