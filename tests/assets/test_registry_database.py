"""MLflow's database across upgrades and moves, and addresses that cannot hold a champion."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic import command
from alembic.script import ScriptDirectory
from mlflow.store.db import utils
from sqlalchemy import NullPool, create_engine
from support.projects import Shop, trained_shop
from support.servers import webhook

from shelfcast.assets.registry import connection
from shelfcast.errors import ConfigError, ShelfcastError

OWN = "out/mlflow/mlflow.db"


def execute(file, statement):
    with closing(sqlite3.connect(file)) as opened, opened:
        return opened.execute(statement).fetchall()


def dump(file):
    with closing(sqlite3.connect(file)) as opened:
        return list(opened.iterdump())


@pytest.fixture(scope="module")
def old_database(tmp_path_factory):
    """As an MLflow five migrations ago left it, with one registered model."""
    file = tmp_path_factory.mktemp("old") / "mlflow.db"
    config = utils._get_alembic_config(f"sqlite:///{file}")
    utils.InitialBase.metadata.create_all(create_engine(f"sqlite:///{file}", poolclass=NullPool))
    command.upgrade(config, list(ScriptDirectory.from_config(config).walk_revisions())[5].revision)
    execute(file, "INSERT INTO registered_models (name, description) VALUES ('shop', 'kept')")
    return file


@pytest.fixture
def shop(old_database, tmp_path):
    (tmp_path / OWN).parent.mkdir(parents=True)
    shutil.copy(old_database, tmp_path / OWN)
    return Shop.at(tmp_path)


def test_our_own_database_is_backed_up_and_migrated_with_one_alert(shop, old_database):
    with webhook() as (address, alerts):
        shop.configure(alerts={"webhook": address})
        for _ in range(2):
            assert shop.registry.client.get_registered_model("shop").description == "kept"
    (alert,), (backup,) = alerts, (shop / "out/mlflow").glob("*.bak")
    assert backup.name in alert
    assert dump(backup) == dump(old_database)


def test_a_migration_that_fails_half_way_changes_nothing_and_is_tried_again(shop, old_database, monkeypatch):
    def fail(engine):
        execute(engine.url.database, "DROP TABLE registered_models")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(ShelfcastError, match="is as it was: No space"):
        patch.setattr(utils, "_upgrade_db", fail)
        shop.registry.connect()
    assert dump(shop / OWN) == dump(old_database)
    assert shop.registry.client.get_registered_model("shop").description == "kept"


def test_a_database_from_a_later_mlflow_is_refused(shop):
    execute(shop / OWN, "UPDATE alembic_version SET version_num = 'yet_to_come'")
    with pytest.raises(ShelfcastError, match="written by a later MLflow"):
        shop.registry.connect()


def test_the_users_own_database_is_not_migrated(shop, old_database):
    theirs = (shop / OWN).rename(shop / "theirs.db")
    assert connection.tracking_uri(shop.configure(mlflow={"tracking_uri": "sqlite:///theirs.db"}).project)
    assert dump(theirs) == dump(old_database)


def test_a_named_database_follows_a_move_but_not_a_copy_that_shares_it(tmp_path):
    shop = trained_shop(tmp_path / "first")
    run_id = shop.registry.version(1).run_id
    shared = shutil.copy(shop / OWN, tmp_path / "shared.db")
    (shop / OWN).rename(shop / "mlflow.db")
    beside = shop.configure(mlflow={"tracking_uri": "sqlite:///mlflow.db"}).copy(tmp_path / "beside")
    sharing = shop.configure(mlflow={"tracking_uri": f"sqlite:///{shared}"}).copy(tmp_path / "sharing")

    def files_are_in(project, place):
        return project.registry.client.get_run(run_id).info.artifact_uri.startswith(place.folder.as_uri())

    assert files_are_in(beside, beside)
    assert files_are_in(sharing, shop)
    shutil.rmtree(shop.folder)
    assert files_are_in(sharing, sharing)
    assert list(sharing.registry.predictor(1).members) == ["mlp"]


@pytest.mark.parametrize("address", ["databricks", "databricks://profile", "databricks-uc"])
def test_databricks_is_refused_before_any_client_is_made(tmp_path, monkeypatch, address):
    monkeypatch.setattr(connection, "MlflowClient", lambda *_: pytest.fail("A client was made."))
    with pytest.raises(ConfigError, match="no aliases"):
        Shop.at(tmp_path, mlflow={"tracking_uri": address}).registry.connect()
