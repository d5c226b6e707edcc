from contextlib import closing

from agent.store.backup import make_copy
from agent.store.database import Store


def test_a_users_own_copy_beside_the_store_is_left_alone(tmp_path):
    (theirs := tmp_path / "r0.db-backup").write_bytes(b"last week")
    with closing(Store(tmp_path / "r0.db", "r0")) as store, make_copy(store) as copy:
        assert copy.read().startswith(b"SQLite")
    assert theirs.read_bytes() == b"last week"
