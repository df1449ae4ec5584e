"""The tables, as a list of migrations. The schema version is the number that have been applied.

A migration is never edited once released: a change is a new entry at the end.
"""

import duckdb

from spillwatch.errors import SpillwatchError

_STORES_9 = "observations", "highs", "lows", "rates"
_PUBLISHED_9 = (
    *("cycles", "signals", "forecasts", "quantiles", "outcomes", "hindsight", "doubts", "books"),
    *("contributions", "stress", "book_quantiles", "measures", "alerts"),
)

MIGRATIONS = [
    """
    CREATE TABLE markets (market TEXT PRIMARY KEY, kind TEXT NOT NULL);
    CREATE TABLE observations (
        date DATE NOT NULL, market TEXT NOT NULL, value DOUBLE NOT NULL, revision INTEGER NOT NULL
    );
    CREATE VIEW current_observations AS
        SELECT date, market, arg_max(value, revision) AS value, max(revision) AS revision
        FROM observations GROUP BY date, market;
    CREATE VIEW returns AS
        SELECT date, market, CASE kind WHEN 'returns' THEN value
            ELSE 100 * (ln(value) - ln(lag(value) OVER (PARTITION BY market ORDER BY date)))
            END AS "return"
        FROM current_observations JOIN markets USING (market)
        QUALIFY "return" IS NOT NULL;
    CREATE TABLE signals (
        date DATE, market TEXT, p_high DOUBLE NOT NULL, effect DOUBLE NOT NULL,
        loading DOUBLE NOT NULL, integration DOUBLE NOT NULL, PRIMARY KEY (date, market)
    );
    CREATE TABLE history (
        date DATE NOT NULL, market TEXT NOT NULL, p_high DOUBLE NOT NULL, effect DOUBLE NOT NULL,
        loading DOUBLE NOT NULL, integration DOUBLE NOT NULL
    );
    CREATE TABLE forecasts (
        date DATE, market TEXT, level DOUBLE, var DOUBLE NOT NULL, es DOUBLE NOT NULL,
        PRIMARY KEY (date, market, level)
    );
    CREATE TABLE parameters (
        model TEXT NOT NULL, parameter TEXT NOT NULL, market TEXT NOT NULL, mean DOUBLE NOT NULL,
        sd DOUBLE, q05 DOUBLE, q95 DOUBLE, rhat DOUBLE, ess DOUBLE
    );
    CREATE TABLE alerts (
        id TEXT PRIMARY KEY, date DATE NOT NULL, rule TEXT NOT NULL, market TEXT NOT NULL,
        severity TEXT NOT NULL, state TEXT NOT NULL, value DOUBLE NOT NULL, message TEXT NOT NULL
    );
    CREATE TABLE cycles (
        date DATE, model TEXT, cold BOOLEAN NOT NULL, log_density DOUBLE, particle_ess DOUBLE,
        PRIMARY KEY (date, model)
    );
    CREATE TABLE checkpoints (
        model TEXT NOT NULL, date DATE NOT NULL, description TEXT NOT NULL,
        arrays BLOB NOT NULL USING COMPRESSION uncompressed  -- random numbers do not shrink
    );
    """,
    """
    ALTER TABLE markets ADD COLUMN unit TEXT DEFAULT '';
    CREATE TABLE rate_series (series TEXT PRIMARY KEY, kind TEXT NOT NULL, unit TEXT NOT NULL);
    CREATE TABLE rates (
        date DATE NOT NULL, series TEXT NOT NULL, value DOUBLE NOT NULL, revision INTEGER NOT NULL
    );
    CREATE TABLE receipts (file TEXT PRIMARY KEY, digest TEXT NOT NULL);
    CREATE TABLE calendars (
        exchange TEXT NOT NULL, edition TEXT NOT NULL, first DATE NOT NULL, last DATE NOT NULL,
        sessions DATE[] NOT NULL
    );
    -- Returns depend on calendars and rates, so they are derived outside SQL, as quality is.
    ALTER VIEW returns RENAME TO plain_returns;
    CREATE TABLE returns (date DATE NOT NULL, market TEXT NOT NULL, "return" DOUBLE NOT NULL);
    INSERT INTO returns SELECT * FROM plain_returns;
    DROP VIEW plain_returns;
    CREATE TABLE quality (
        date DATE NOT NULL, market TEXT NOT NULL, flag TEXT NOT NULL, detail TEXT NOT NULL
    );
    CREATE TABLE derivation (stamp TEXT NOT NULL);
    """,
    """
    CREATE TABLE outcomes (
        date DATE NOT NULL, market TEXT NOT NULL, "return" DOUBLE NOT NULL, forecast_date DATE
    );
    CREATE TABLE runs (
        date DATE NOT NULL, model TEXT NOT NULL, cold BOOLEAN NOT NULL, published BOOLEAN NOT NULL,
        finished TIMESTAMP NOT NULL, seconds DOUBLE NOT NULL
    );
    CREATE TABLE outbox (
        position BIGINT NOT NULL, id TEXT NOT NULL, channel TEXT NOT NULL, date DATE NOT NULL,
        state TEXT NOT NULL DEFAULT 'pending', queued TIMESTAMP NOT NULL, delivered TIMESTAMP,
        failures INTEGER NOT NULL DEFAULT 0, error TEXT, items TEXT
    );
    CREATE TABLE told (
        channel TEXT, rule TEXT, market TEXT, id TEXT NOT NULL, PRIMARY KEY (channel, rule, market)
    );
    CREATE TABLE silences (
        id INTEGER NOT NULL, market TEXT, rule TEXT, until DATE NOT NULL, reason TEXT NOT NULL
    );
    CREATE TABLE bookmarks (
        topic TEXT, partition INTEGER, "offset" BIGINT NOT NULL, digest TEXT NOT NULL,
        PRIMARY KEY (topic, partition)
    );
    CREATE TABLE sent_revisions (
        date DATE NOT NULL, market TEXT NOT NULL, revision BIGINT NOT NULL
    );
    CREATE TABLE feed_totals AS SELECT 0::BIGINT AS read, 0::BIGINT AS refused;
    """,
    """
    CREATE TABLE measures (
        model TEXT NOT NULL, date DATE NOT NULL, subject TEXT NOT NULL, measure TEXT NOT NULL,
        value DOUBLE NOT NULL, low DOUBLE, high DOUBLE
    );
    CREATE TABLE quantiles (date DATE NOT NULL, market TEXT NOT NULL, points DOUBLE[] NOT NULL);
    CREATE TABLE book_quantiles (date DATE NOT NULL, book TEXT NOT NULL, points DOUBLE[] NOT NULL);
    CREATE TABLE books (
        date DATE NOT NULL, book TEXT NOT NULL, level DOUBLE NOT NULL, var DOUBLE NOT NULL,
        es DOUBLE NOT NULL, var_money DOUBLE NOT NULL, es_money DOUBLE NOT NULL,
        contagion_share DOUBLE, gross DOUBLE NOT NULL, net DOUBLE NOT NULL
    );
    CREATE TABLE contributions (
        date DATE NOT NULL, book TEXT NOT NULL, market TEXT NOT NULL, level DOUBLE NOT NULL,
        value DOUBLE NOT NULL, es_money DOUBLE NOT NULL
    );
    CREATE TABLE stress (
        date DATE NOT NULL, book TEXT NOT NULL, scenario TEXT NOT NULL, factor DOUBLE NOT NULL,
        loss DOUBLE NOT NULL
    );
    """,
    """
    ALTER TABLE checkpoints DROP COLUMN arrays;  -- they are in a table for each model
    """,
    """
    ALTER TABLE signals ADD COLUMN normal_exposure DOUBLE;
    ALTER TABLE signals ADD COLUMN loading_sd DOUBLE;
    ALTER TABLE signals ADD COLUMN integration_sd DOUBLE;
    ALTER TABLE history ADD COLUMN normal_exposure DOUBLE;
    ALTER TABLE history ADD COLUMN loading_sd DOUBLE;
    ALTER TABLE history ADD COLUMN integration_sd DOUBLE;
    CREATE TABLE backtest (
        first DATE NOT NULL, last DATE NOT NULL, market TEXT NOT NULL, model TEXT NOT NULL,
        days INTEGER NOT NULL, breaches INTEGER NOT NULL, tick DOUBLE
    );
    """,
    """
    ALTER TABLE signals ADD COLUMN own_risk DOUBLE;
    ALTER TABLE history ADD COLUMN own_risk DOUBLE;
    CREATE TABLE hindsight (
        date DATE NOT NULL, market TEXT NOT NULL, day DATE NOT NULL, p_high DOUBLE NOT NULL,
        effect DOUBLE NOT NULL, published_p_high DOUBLE NOT NULL, published_effect DOUBLE NOT NULL
    );
    """,
    """
    CREATE TABLE highs (
        date DATE NOT NULL, market TEXT NOT NULL, value DOUBLE NOT NULL, revision INTEGER NOT NULL
    );
    CREATE TABLE lows (
        date DATE NOT NULL, market TEXT NOT NULL, value DOUBLE NOT NULL, revision INTEGER NOT NULL
    );
    """,
    # Loads and corrections are numbered together, by ``change``. Older values have 0 for both.
    """
    CREATE TABLE loads (
        id INTEGER NOT NULL, time TIMESTAMP NOT NULL, "user" TEXT NOT NULL, source TEXT NOT NULL,
        sha256 TEXT NOT NULL, rows BIGINT NOT NULL, state TEXT NOT NULL, change INTEGER NOT NULL
    );
    CREATE TABLE corrections (
        id INTEGER NOT NULL, time TIMESTAMP NOT NULL, "user" TEXT NOT NULL, action TEXT NOT NULL,
        market TEXT, date DATE, load_id INTEGER, detail TEXT NOT NULL, reason TEXT NOT NULL,
        change INTEGER NOT NULL
    );
    CREATE TABLE repeats (
        load_id INTEGER NOT NULL, store TEXT NOT NULL, name TEXT NOT NULL, first DATE NOT NULL,
        last DATE NOT NULL
    );
    CREATE TABLE withdrawn_closes (
        date DATE NOT NULL, market TEXT NOT NULL, value DOUBLE NOT NULL, since INTEGER NOT NULL,
        change INTEGER NOT NULL
    );
    CREATE TABLE splits (date DATE NOT NULL, market TEXT NOT NULL, ratio DOUBLE NOT NULL);
    CREATE TABLE former_names (name TEXT NOT NULL, market TEXT NOT NULL, change INTEGER NOT NULL);
    -- What is in the model already is not held back now.
    CREATE TABLE confirmed AS SELECT date, market, value FROM current_observations
        WHERE isodow(date) > 5 OR date IN (
            SELECT date FROM quality WHERE flag IN ('off_calendar', 'holiday', 'repeated')
            AND date NOT IN (
                SELECT date FROM returns GROUP BY date
                HAVING 2 * count(*) > (SELECT count(*) FROM markets)
            )
        ) OR (date, market) IN (SELECT (date, market) FROM quality WHERE flag = 'off_calendar');
    DROP VIEW current_observations;

    CREATE TABLE documents (sha256 TEXT NOT NULL, text TEXT NOT NULL);
    CREATE TABLE provenance (
        date DATE NOT NULL, model TEXT NOT NULL, version INTEGER NOT NULL, time TIMESTAMP NOT NULL,
        "user" TEXT NOT NULL, reason TEXT NOT NULL, software TEXT NOT NULL, config TEXT NOT NULL,
        change INTEGER NOT NULL, carried TEXT NOT NULL
    );
    CREATE TABLE holdings (
        date DATE NOT NULL, book TEXT NOT NULL, version INTEGER NOT NULL, source TEXT NOT NULL,
        positions TEXT NOT NULL
    );
    CREATE TABLE doubts (
        date DATE NOT NULL, market TEXT NOT NULL, day DATE NOT NULL, "return" DOUBLE NOT NULL
    );
    ALTER TABLE outcomes ADD COLUMN late BOOLEAN DEFAULT false;
    -- Which channel got which alert. Of the resolved ones, only the day's message is on record.
    CREATE TABLE sent AS SELECT channel, id, true AS certain FROM told UNION ALL
        SELECT DISTINCT channel, alerts.id, false FROM outbox JOIN alerts USING (date)
        WHERE alerts.state = 'firing' AND outbox.state <> 'discarded';
    """
    + "".join(
        f"""
        ALTER TABLE {store} ALTER value DROP NOT NULL;
        ALTER TABLE {store} ADD COLUMN load_id INTEGER DEFAULT 0;
        ALTER TABLE {store} ADD COLUMN change INTEGER DEFAULT 0;
        """
        for store in _STORES_9
    )
    + "".join(
        f"ALTER TABLE {table} ADD COLUMN mark TEXT DEFAULT 'ok';"
        for table in ("forecasts", "books", "alerts", "doubts")
    )
    + "".join(
        f"""
        ALTER TABLE {table} ADD COLUMN version INTEGER DEFAULT 1;
        CREATE TABLE superseded_{table} AS FROM {table} LIMIT 0;
        """
        for table in _PUBLISHED_9
    )
    + """
    UPDATE measures SET version = 0
        WHERE starts_with(measure, 'smoothed_') OR measure = 'integration_with_contagion';
    CREATE VIEW current_observations AS
        SELECT date, market, arg_max_null(value, revision) AS value, max(revision) AS revision
        FROM observations GROUP BY date, market HAVING arg_max_null(value, revision) IS NOT NULL;
    """,
    # A page's market is in ``label``, which a renaming must leave as Alertmanager knows it. Any
    # channel may be one of those; the rows of the others are never read.
    """
    ALTER TABLE outbox ADD COLUMN reached TEXT;
    CREATE TABLE pages (
        channel TEXT NOT NULL, rule TEXT NOT NULL, label TEXT NOT NULL, severity TEXT NOT NULL,
        id TEXT NOT NULL, date DATE NOT NULL, message TEXT NOT NULL, started TIMESTAMP NOT NULL
    );
    INSERT INTO pages
        SELECT DISTINCT ON (channel, rule, market)
            channel, rule, market, severity, id, date, message, date::TIMESTAMP
        FROM (FROM sent WHERE channel NOT LIKE 'kafka.%') sent JOIN alerts begun USING (id)
        WHERE NOT EXISTS (
            FROM outbox WHERE state = 'pending' AND outbox.channel = sent.channel
            AND contains(items, begun.id)
        ) AND (
            EXISTS (
                FROM told
                WHERE (told.channel, told.rule, told.market)
                    = (sent.channel, begun.rule, begun.market)
            ) OR EXISTS (
                FROM outbox JOIN alerts ended ON contains(items, ended.id)
                WHERE outbox.state = 'pending' AND ended.state = 'resolved'
                AND (outbox.channel, ended.rule, ended.market)
                    = (sent.channel, begun.rule, begun.market)
            )
        ) ORDER BY date DESC;
    """,
    "".join(
        f"""
        CREATE TABLE {table} (date DATE NOT NULL, {columns}, version INTEGER DEFAULT 1);
        CREATE TABLE superseded_{table} AS FROM {table} LIMIT 0;
        """
        for table, columns in {
            "horizons": """market TEXT NOT NULL, book TEXT NOT NULL, days INTEGER NOT NULL,
                level DOUBLE NOT NULL, var DOUBLE NOT NULL, es DOUBLE NOT NULL,
                var_money DOUBLE, es_money DOUBLE""",
            "book_details": """book TEXT NOT NULL, currency TEXT NOT NULL,
                positions_date DATE NOT NULL, level DOUBLE NOT NULL, var_limit DOUBLE NOT NULL,
                es_limit DOUBLE NOT NULL, currency_share DOUBLE, stressed_es DOUBLE NOT NULL,
                stressed_from DATE NOT NULL, stressed_until DATE NOT NULL, filled TEXT NOT NULL""",
            "book_changes": """book TEXT NOT NULL, level DOUBLE NOT NULL, cause TEXT NOT NULL,
                var_money DOUBLE NOT NULL""",
            "book_groups": """book TEXT NOT NULL, grouped_by TEXT NOT NULL, name TEXT NOT NULL,
                level DOUBLE NOT NULL, value DOUBLE NOT NULL, var_money DOUBLE NOT NULL,
                es_money DOUBLE NOT NULL, es_part DOUBLE NOT NULL, var_limit DOUBLE NOT NULL,
                es_limit DOUBLE NOT NULL""",
        }.items()
    ),
    """
    CREATE TABLE systemic (
        date DATE NOT NULL, market TEXT NOT NULL, level DOUBLE NOT NULL, mes DOUBLE NOT NULL,
        long_run_mes DOUBLE NOT NULL, delta_covar DOUBLE NOT NULL, srisk DOUBLE,
        market_value DOUBLE, debt DOUBLE, version INTEGER DEFAULT 1
    );
    CREATE TABLE superseded_systemic AS FROM systemic LIMIT 0;
    """,
    # Which groups held a doubted market was not recorded, so all of its book's count as such.
    """
    CREATE TABLE limits (date DATE NOT NULL, sha256 TEXT NOT NULL, reserved BOOLEAN NOT NULL);
    INSERT INTO limits SELECT date, arg_min(config, version), false FROM provenance
        WHERE model = 'contagion' GROUP BY date;
    CREATE TABLE replacements (
        date DATE NOT NULL, market TEXT NOT NULL, book TEXT NOT NULL, grouped_by TEXT NOT NULL,
        name TEXT NOT NULL, days INTEGER NOT NULL, cause TEXT NOT NULL, var DOUBLE, es DOUBLE,
        plain_var DOUBLE NOT NULL, plain_es DOUBLE NOT NULL, version INTEGER DEFAULT 1
    );
    CREATE TABLE doubted_holdings (
        date DATE NOT NULL, book TEXT NOT NULL, grouped_by TEXT NOT NULL, name TEXT NOT NULL,
        market TEXT NOT NULL, version INTEGER DEFAULT 1
    );
    CREATE TABLE superseded_replacements AS FROM replacements LIMIT 0;
    CREATE TABLE superseded_doubted_holdings AS FROM doubted_holdings LIMIT 0;
    """
    + "".join(
        f"""
        INSERT INTO {old}doubted_holdings
        SELECT DISTINCT date, book, grouped_by, name, market, version
        FROM {old}contributions JOIN {old}doubts USING (date, market, version) JOIN (
            SELECT date, book, version, grouped_by, name FROM {old}book_groups
            UNION ALL SELECT date, book, version, '', '' FROM {old}books
        ) USING (date, book, version);
        ALTER TABLE {old}horizons ADD COLUMN mark TEXT DEFAULT 'ok';
        ALTER TABLE {old}book_groups ADD COLUMN mark TEXT DEFAULT 'ok';
        UPDATE {old}horizons own SET mark = whole.mark FROM (
            SELECT date, market, '' AS book, version, mark FROM {old}forecasts
            UNION SELECT date, '', book, version, mark FROM {old}books
        ) whole WHERE whole.mark <> 'ok' AND (own.date, own.market, own.book, own.version)
            = (whole.date, whole.market, whole.book, whole.version);
        UPDATE {old}book_groups own SET mark = whole.mark FROM {old}books whole
        WHERE whole.mark <> 'ok' AND whole.level = 0.99
            AND (own.date, own.book, own.version) = (whole.date, whole.book, whole.version);
        """
        for old in ("", "superseded_")
    ),
    # An older load was a person's, unless Kafka or a file that a source has a receipt for gave it.
    """
    CREATE TABLE corrected (
        store TEXT NOT NULL, date DATE NOT NULL, name TEXT NOT NULL, load_id INTEGER NOT NULL
    );
    """
    + "".join(
        f"""
        INSERT INTO corrected SELECT '{store}', date, {name}, load_id FROM (
            SELECT *, lag(value) OVER cell AS was, lead(revision) OVER cell AS later
            FROM {store} SEMI JOIN (FROM {store} WHERE revision = 1) USING (date, {name})
            WINDOW cell AS (PARTITION BY date, {name} ORDER BY revision)
        ) JOIN loads USING (change)
        WHERE later IS NULL AND NOT starts_with(source, 'kafka:')
        AND (was IS NOT NULL OR (date, {name}) IN (SELECT (date, market) FROM withdrawn_closes))
        AND source NOT IN (
            SELECT source FROM loads JOIN receipts ON sha256 = split_part(digest, ' ', 1)
        );
        """
        for store in _STORES_9
        for name in ["series" if store == "rates" else "market"]
    ),
]


def version(connection: duckdb.DuckDBPyConnection) -> int:
    """The file's schema version; 0 for an empty file. One from a later release is refused."""
    query = "SELECT coalesce(max(version), 0) FROM schema_version"
    try:  # listing the tables first would read all their definitions, at every connection
        found: int = connection.execute(query).fetchall()[0][0]
    except duckdb.CatalogException:
        return 0
    if found > len(MIGRATIONS):
        raise SpillwatchError(
            f"the database has schema version {found}, but this Spillwatch knows only up to "
            f"{len(MIGRATIONS)}; upgrade Spillwatch"
        )
    return found


def migrate(connection: duckdb.DuckDBPyConnection) -> None:
    """Apply the missing migrations, inside the caller's transaction."""
    connection.execute("CREATE TABLE IF NOT EXISTS schema_version (version INTEGER NOT NULL)")
    applied = version(connection)
    for number, statements in enumerate(MIGRATIONS[applied:], applied + 1):
        connection.execute(statements)
        connection.execute("INSERT INTO schema_version VALUES (?)", [number])
