CREATE TABLE IF NOT EXISTS mom_events (
    id      text PRIMARY KEY,
    source  text NOT NULL,
    type    text NOT NULL,
    subject text NOT NULL,
    time    timestamptz NOT NULL,
    data    jsonb NOT NULL
);
CREATE INDEX IF NOT EXISTS mom_events_by_type ON mom_events (type, time);
CREATE INDEX IF NOT EXISTS mom_events_by_subject ON mom_events (subject, time);

CREATE TABLE IF NOT EXISTS mom_measurements (
    time      timestamptz NOT NULL,
    serial    text,
    "order"   text,
    product   text,
    process   text,
    equipment text,
    tray      text,
    position  bigint,
    channel   bigint,
    code      text NOT NULL,
    value     double precision,
    text      text,
    lower     double precision,
    upper     double precision,
    passed    boolean,
    attempt   integer,
    source    text NOT NULL,
    event_id  text NOT NULL,
    ordinal   integer NOT NULL,
    PRIMARY KEY (event_id, ordinal)
);
CREATE INDEX IF NOT EXISTS mom_measurements_by_code ON mom_measurements (code, time);
CREATE INDEX IF NOT EXISTS mom_measurements_by_serial ON mom_measurements (serial);
