from support.projects import Shop

from shelfcast.pipelines import retention


def test_the_servers_log_is_rotated_while_they_hold_it_open(tmp_path, monkeypatch):
    monkeypatch.setattr(retention, "_MOST_LOG_BYTES", 4)
    project = Shop.at(tmp_path).project
    (logs := project.local / "logs").mkdir()
    with (logs / "ui.log").open("ab", buffering=0) as log:
        for text in (b"123", b"456", b"78"):
            log.write(text)
            retention.rotate_ui_log(project)
    assert [(logs / name).read_bytes() for name in ("ui.log.1", "ui.log")] == [b"3456", b"78"]
