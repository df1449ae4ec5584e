"""What 0.2.0 stored of corrections, doubts and limits keeps its meaning."""

from datetime import date

import duckdb

from spillwatch.storage import by_hand, limits, schema, tables
from spillwatch.storage.database import STORAGE_VERSION, Database

RELEASED = 12  # migrations
ROWS = """
    INSERT INTO loads SELECT id, '2025-01-01', 'desk', source, sha, 1, 'stored', id FROM (VALUES
        (1, 'in/all.csv', 'a'), (2, '/fix.csv', 'b'), (3, 'in/all.csv', 'c'), (4, 'kafka:t', 'd')
    ) own(id, source, sha);
    INSERT INTO receipts VALUES ('drop/all.csv', 'c 2025-01-03');
    INSERT INTO observations SELECT '2025-01-02', market, 10 + id, revision, id, id FROM (VALUES
        ('held', 0, 1), ('held', 1, 2), ('undone', 0, 1), ('undone', 1, 2), ('undone', 2, 3),
        ('sent', 0, 1), ('sent', 1, 4), ('typed', 0, 2)
    ) own(market, revision, id);

    INSERT INTO documents VALUES ('first', '"then"'), ('second', '"raised"');
    INSERT INTO provenance SELECT '2025-01-02', 'contagion', version, '2025-01-01', '', '', '',
        config, 0, '' FROM (VALUES (1, 'first'), (2, 'second')) own(version, config);

    INSERT INTO doubts VALUES ('2025-01-02', 'held', '2025-01-02', -9, 'unconfirmed', 1);
    INSERT INTO contributions VALUES ('2025-01-02', 'core', 'held', 0.99, 1, 1, 1);
    INSERT INTO books VALUES ('2025-01-02', 'core', 0.99, 1, 1, 1, 1, 0, 1, 1, 'unconfirmed', 1);
    INSERT INTO book_groups VALUES ('2025-01-02', 'core', 'desk', 'a', 0.99, 1, 1, 1, 1, 0, 0, 1);
    INSERT INTO horizons SELECT '2025-01-02', '', book, 10, 0.99, 1, 1, 1, 1, 1
        FROM (VALUES ('core'), ('other')) own(book);
"""


def test_corrections_doubts_and_limits_carry_over(tmp_path, monkeypatch):
    path = tmp_path / "spillwatch.duckdb"
    with duckdb.connect() as connection, monkeypatch.context() as patch:
        connection.execute(f"ATTACH '{path}' AS old (STORAGE_VERSION '{STORAGE_VERSION}'); USE old")
        patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:RELEASED])
        schema.migrate(connection)
        connection.execute(ROWS)
    database, day = Database(path, 0), date(2025, 1, 2)
    assert by_hand.by_cell(database)[0] == {("observations", day, "held"): 2}
    assert limits.of_days(database) == [(day, '"then"', False)]
    assert tables.read_table(database, "horizons")["mark"].tolist() == ["unconfirmed", "ok"]
    assert tables.read_table(database, "book_groups")["mark"].tolist() == ["unconfirmed"]
    with database.reading() as connection:
        holders = connection.execute(
            "SELECT book, name FROM doubted_holdings ORDER BY 2"
        ).fetchall()
    assert holders == [("core", ""), ("core", "a")]
